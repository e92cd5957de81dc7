//! Refuses options that have no meaning, alone or together, before any work.

use super::given::Given;
use super::only::Condition;
use super::options::{Ask, Options};
use crate::cover::Rule;
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Remedy, Setting, message};
use crate::store::ValueRange;
use crate::store::query::check_bbox;

impl Options {
    pub(super) fn check(&self, given: &Given) -> Result<()> {
        let set = self.settings(given);
        if let Some(&setting) = set.iter().find(|&&setting| !self.ask.takes(setting)) {
            return Err(Error::argument(self.ask.refusal(setting)));
        }
        self.check_pairs(&set)?;
        self.check_values()?;
        super::layers::features::check(self)
    }

    /// The options that are in use.
    fn settings(&self, given: &Given) -> Vec<Setting> {
        let flags = [
            (Setting::Where, self.filter.is_some()),
            (Setting::Group, !self.group.is_empty()),
            (Setting::Buffer, self.buffer.is_some()),
            (Setting::Include, !self.include.is_empty()),
            (Setting::Calc, !self.calcs.is_empty()),
            (Setting::Per, self.per.is_some()),
            (Setting::Window, self.window.is_some()),
            (Setting::Time, self.time.is_some()),
            (Setting::TimeShift, self.time_shift.is_some()),
            (Setting::Lag, self.lag.is_some()),
            (Setting::Min, self.range != ValueRange::default()),
            (Setting::Only, !self.only.is_empty()),
            (Setting::Bbox, self.bbox.is_some()),
            (Setting::Rule, self.rule != Rule::default()),
            (Setting::MinCoverage, self.min_coverage.is_some()),
            (Setting::FilterOnly, self.on_boxes),
            (Setting::Weights, given.weights.is_some()),
            (Setting::Counts, given.counts.is_some()),
            (Setting::Area, self.area.is_some()),
            (Setting::Geodesic, self.geodesic),
            (Setting::Cells, self.cells),
            (Setting::CellWeights, self.cell_weights),
            (Setting::MinShare, self.min_share.is_some()),
            (Setting::Lowest, self.lowest),
            (Setting::By, self.by.is_some()),
            (Setting::Bins, self.bins.is_some()),
            (Setting::Labels, self.labels.is_some()),
            (Setting::Wide, self.wide),
            (Setting::Coords, self.coords),
            (Setting::Zones, given.zones.is_some()),
            (Setting::Method, self.method.is_some()),
            (Setting::Within, self.within.is_some()),
            (Setting::Every, self.every.is_some()),
            (Setting::At, self.at.is_some()),
            (Setting::AtFormat, self.at_format.is_some()),
        ];
        flags.into_iter().filter(|(_, is_set)| *is_set).map(|(setting, _)| setting).collect()
    }

    fn check_pairs(&self, set: &[Setting]) -> Result<()> {
        use Setting::*;
        const CONFLICTS: [(Setting, &[Setting]); 6] = [
            (Weights, &[Counts]),
            (Counts, &[Area]),
            (FilterOnly, &[Only, MinCoverage, MinShare, CellWeights, By, Weights, Counts]),
            (Every, &[Wide]),
            (At, &[Time, Per]),
            (Per, &[Cells, FilterOnly]),
        ];
        for (one, others) in CONFLICTS {
            if let Some(&other) = others.iter().find(|other| set.contains(&one) && set.contains(other)) {
                return Err(Error::argument(message![one, " and ", other, " do not go together; leave one out"]));
            }
        }
        let needs = |setting: Setting, needed: Message| {
            Err(Error::argument(message![setting, " has no meaning here without ", needed]))
        };
        if self.at.is_some() && self.wide && self.window.is_none() {
            let remedy = message!["; leave one out, or pool steps with ", Window];
            return Err(Error::argument(message![At, " and ", Wide, " do not go together", remedy]));
        }
        if !self.category_stats.is_empty() && !self.wide {
            return needs(Stats, message![Remedy::TurnOn(Wide), "; each category has its count and frac already"]);
        }
        let has_classes = self.lists_classes() || set.contains(&Zones) || self.only.iter().any(Condition::has_names);
        if self.labels.is_some() && !has_classes {
            if let Some(&other) = [Bins, Method].iter().find(|other| set.contains(other)) {
                return Err(Error::argument(message![Labels, " and ", other, " do not go together; leave one out"]));
            }
            let of_zonal =
                message![Remedy::TurnOn(Categories), ", the statistic majority or minority, ", Zones, ", or "];
            let others = if matches!(self.ask, Ask::Zonal(_)) { of_zonal } else { Message::default() };
            return needs(Labels, message![others, "class names in ", Only]);
        }
        if self.cell_weights && !self.cells {
            return needs(CellWeights, Remedy::TurnOn(Cells).into());
        }
        if let Some(&setting) = [AtFormat, Window].iter().find(|setting| set.contains(setting) && self.at.is_none()) {
            return needs(setting, At.into());
        }
        if self.per.is_some() && matches!(self.ask, Ask::TopK(_)) && self.by.is_none() {
            return needs(Per, By.into());
        }
        if self.lag.is_some() && ![At, Calc, Weights, Counts, Only, Zones].iter().any(|setting| set.contains(setting)) {
            return needs(Lag, message![At, ", or a series for ", Weights, ", ", Counts, ", ", Only, " or ", Zones]);
        }
        // Where no weight is worked out, weights still leave out the ground that has none.
        let Some(&measure) = [Area, Geodesic].iter().find(|setting| set.contains(setting)) else { return Ok(()) };
        match self.ask {
            Ask::Join if !self.cell_weights => needs(measure, Remedy::TurnOn(CellWeights).into()),
            Ask::TopK(_) if self.by.is_none() => needs(measure, By.into()),
            _ => Ok(()),
        }
    }

    fn check_values(&self) -> Result<()> {
        self.range.check()?;
        self.shift_seconds()?;
        self.lag_seconds()?;
        self.window_seconds()?;
        self.date_format()?;
        self.bbox.map(check_bbox).transpose()?;
        let is_fraction = |number: f64| (0.0..=1.0).contains(&number);
        let is_distance = |metres: f64| metres >= 0.0 && metres.is_finite();
        require(Setting::MinCoverage, self.min_coverage, is_fraction, "a fraction from 0 to 1")?;
        require(Setting::MinShare, self.min_share, is_fraction, "a fraction from 0 to 1")?;
        require(Setting::Buffer, self.buffer, f64::is_finite, "a distance in metres")?;
        require(Setting::Within, self.within, is_distance, "a distance in metres that is not negative")?;
        require(Setting::Every, self.every, |metres| is_distance(metres) && metres > 0.0, "a distance above 0")?;
        if let Some(edges) = &self.bins
            && (edges.len() < 2 || !edges.is_sorted_by(|edge, next| edge < next))
        {
            let cause = format!(" has the edges {edges:?}; give two or more, each above the one before");
            return Err(Error::argument(message![Setting::Bins, cause]));
        }
        self.by.map(|stat| stat.checked()).transpose()?;
        match &self.ask {
            Ask::Zonal(stats) => stats.iter().try_for_each(|(_, stat)| stat.checked().map(drop)),
            _ => Ok(()),
        }
    }
}

fn require(setting: Setting, number: Option<f64>, holds: impl Fn(f64) -> bool, wanted: &str) -> Result<()> {
    match number {
        Some(number) if !holds(number) => {
            Err(Error::argument(message![setting, format!(" is {number}; give {wanted}")]))
        }
        _ => Ok(()),
    }
}

impl Ask {
    fn takes(&self, setting: Setting) -> bool {
        use Setting::*;
        let is_of_features = matches!(setting, Where | Group | Buffer | Include);
        let is_of_cells = matches!(setting, Calc | Time | TimeShift | Lag | Min | Only | Bbox | Coords | Labels);
        let is_of_weights = matches!(setting, Rule | MinCoverage | Weights | Counts | Area | Geodesic);
        let is_of_overlays = is_of_features || is_of_cells || is_of_weights || setting == Per;
        let is_of_own_dates = matches!(setting, At | AtFormat | Window);
        match self {
            Self::Join => is_of_overlays || matches!(setting, FilterOnly | Cells | CellWeights | MinShare),
            Self::TopK(_) => is_of_overlays || matches!(setting, FilterOnly | Lowest | By),
            Self::Zonal(_) => is_of_overlays || is_of_own_dates || matches!(setting, Wide | Zones),
            Self::Categories => is_of_overlays || is_of_own_dates || matches!(setting, Wide | Zones | Bins),
            Self::Sample => {
                is_of_cells || matches!(setting, Where | Include | Method | Within | Every | At | AtFormat | Wide)
            }
            Self::Search => is_of_cells,
            Self::Value(_) => matches!(setting, Calc | Time | TimeShift | Lag | Coords),
            Self::Features => is_of_features,
        }
    }

    fn refusal(&self, setting: Setting) -> Message {
        let asked = match self {
            Self::Zonal(_) if Self::Categories.takes(setting) => {
                return message![setting, " has no meaning here without ", Remedy::TurnOn(Setting::Categories)];
            }
            Self::Sample if matches!(setting, Setting::Buffer | Setting::Group) => {
                return message!["a sample is taken at points; for ", setting, ", ask for zonal statistics"];
            }
            Self::Sample if matches!(setting, Setting::Per | Setting::Window) => {
                return message![
                    "a sample is taken at one step; for ",
                    setting,
                    ", ask for zonal statistics of the points"
                ];
            }
            Self::Join => "a join",
            Self::TopK(_) => "a top-K",
            Self::Zonal(_) | Self::Categories => "zonal statistics",
            Self::Sample => "a sample",
            Self::Search => "a search",
            Self::Value(_) => "one cell's value",
            Self::Features => "a list of features",
        };
        message![setting, format!(" has no meaning for {asked}; leave it out")]
    }
}
