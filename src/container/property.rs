//! The small facts about a layer that the directory lists, from format version 3 on.
//!
//! Each has a kind and bytes of its own. So a new fact needs a new kind, and moves no field of any descriptor.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PropertyKind(pub u32);

impl PropertyKind {
    pub const UNITS: Self = Self(1);
    pub const LONG_NAME: Self = Self(2);
    pub const STANDARD_NAME: Self = Self(3);
    pub const PERIOD: Self = Self(4);
    pub const TIME_ZONE: Self = Self(5);
    pub const AXES: Self = Self(6);
    pub const BEND: Self = Self(7);
    pub const PANEL: Self = Self(8);

    pub(super) fn is_known(self) -> bool {
        (Self::UNITS..=Self::PANEL).contains(&self)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Property {
    pub kind: PropertyKind,
    pub flags: u32,
    pub value: Vec<u8>,
}

impl Property {
    pub(super) fn is_needed(&self) -> bool {
        self.flags & super::SKIPPABLE == 0
    }
}
