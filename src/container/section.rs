//! Where things lie in the file.

/// A run of bytes in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub start: u64,
    pub len: u64,
}

impl Extent {
    #[inline(always)]
    pub fn holds(self, offset: u64, len: u64) -> bool {
        offset <= self.len && len <= self.len - offset
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SectionKind(pub u32);

impl SectionKind {
    pub const BITMAP: Self = Self(1);
    pub const RANK: Self = Self(2);
    pub const DACS: Self = Self(3);
    pub const TOTALS: Self = Self(4);
    pub const LEAF_INDEX: Self = Self(5);
    pub const LEAVES: Self = Self(6);
    pub const EXCEPTIONS: Self = Self(7);
    pub const RTREE: Self = Self(8);
    pub const FEATURE_INDEX: Self = Self(9);
    pub const GEOMETRY: Self = Self(10);
    pub const ATTRIBUTES: Self = Self(11);
    pub const NODES: Self = Self(12);
    pub const LOCATIONS: Self = Self(13);
    pub const SHAPES: Self = Self(14);
    pub const COLUMNS: Self = Self(15);
    pub const SERIES_LEAVES: Self = Self(20);
    pub const SERIES_NODES: Self = Self(21);
    pub const SERIES_RUNS: Self = Self(22);
    pub const SERIES_TIMES: Self = Self(23);
    pub const SERIES_LABELS: Self = Self(24);
    pub const SERIES_PERIODS: Self = Self(25);
    pub const CLASS_NAMES: Self = Self(30);
    pub const ODD_CELLS: Self = Self(31);
    pub const GAPS: Self = Self(32);
    pub const BEND: Self = Self(33);

    pub(super) fn known_name(self) -> Option<&'static str> {
        Some(match self {
            Self::BITMAP => "bitmap",
            Self::RANK => "rank",
            Self::DACS => "dacs",
            Self::TOTALS => "totals",
            Self::LEAF_INDEX => "leaf-index",
            Self::LEAVES => "leaves",
            Self::EXCEPTIONS => "exceptions",
            Self::RTREE => "rtree",
            Self::FEATURE_INDEX => "feature-index",
            Self::GEOMETRY => "geometry",
            Self::ATTRIBUTES => "attributes",
            Self::NODES => "nodes",
            Self::LOCATIONS => "locations",
            Self::SHAPES => "shapes",
            Self::COLUMNS => "columns",
            Self::SERIES_LEAVES => "series-leaves",
            Self::SERIES_NODES => "series-nodes",
            Self::SERIES_RUNS => "series-runs",
            Self::SERIES_TIMES => "series-times",
            Self::SERIES_LABELS => "series-labels",
            Self::SERIES_PERIODS => "series-periods",
            Self::CLASS_NAMES => "class-names",
            Self::ODD_CELLS => "odd-cells",
            Self::GAPS => "gaps",
            Self::BEND => "bend",
            _ => return None,
        })
    }

    /// The version of the format that brought it.
    pub(super) fn version(self) -> u32 {
        match self {
            Self::SERIES_PERIODS | Self::BEND => 3,
            _ if self > Self::ATTRIBUTES => 2,
            _ => 1,
        }
    }

    pub fn name(self) -> String {
        self.known_name().map_or_else(|| format!("kind-{}", self.0), String::from)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Section {
    pub kind: SectionKind,
    pub flags: u32,
    pub extent: Extent,
}

impl Section {
    pub(super) fn is_needed(&self) -> bool {
        self.flags & super::SKIPPABLE == 0
    }
}
