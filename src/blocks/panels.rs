//! A mixed stack, whose cells are those of its [panels](crate::model::panels).
//!
//! Its own grid is one cell around all of them, in the CRS that they are asked about in. Its own supply refuses to be
//! loaded, so work that knows no panels fails and never answers from a part.

use std::ops::Range;
use std::sync::Arc;

use super::{Blocks, Chunking, Need, Stack, Supply};
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::panels::GridBox;
use crate::support::crew::Crew;

#[derive(Clone)]
pub(crate) struct Panel<'s> {
    pub stack: Stack<'s>,
    /// In the CRS of the mixed stack.
    pub place: GridBox,
}

impl<'s> Stack<'s> {
    pub fn is_mixed(&self) -> bool {
        !self.panels.is_empty()
    }

    /// Its panels in order, or else itself.
    pub fn grids(&self) -> impl Iterator<Item = &Self> + Clone {
        self.panels.iter().map(|panel| &panel.stack).chain((!self.is_mixed()).then_some(self))
    }

    /// The stack of some panels, with the place, the CRS and the name of this one.
    pub fn of_panels(&self, panels: Vec<Panel<'s>>) -> Self {
        let supplies = panels.iter().map(|panel| panel.stack.supply.clone()).collect();
        Self {
            value_type: CellType::holding(panels.iter().map(|panel| panel.stack.value_type)),
            steps: panels[0].stack.steps,
            supply: Arc::new(Apart { name: self.name, supplies }),
            panels: panels.into(),
            ..self.clone()
        }
    }

    /// With a stack on the same grid in place of each of its [grids](Self::grids).
    pub fn try_map_grids<E>(&self, mut map: impl FnMut(&Self) -> Result<Self, E>) -> Result<Self, E> {
        if !self.is_mixed() {
            return map(self);
        }
        let panels = self.panels.iter().map(|Panel { stack, place }| Ok(Panel { stack: map(stack)?, place: *place }));
        let panels = panels.collect::<Result<Vec<_>, E>>()?;
        Ok(Self { name: panels[0].stack.name, ..self.clone() }.of_panels(panels))
    }

    pub fn map_grids(&self, map: impl Fn(&Self) -> Self) -> Self {
        let Ok(mapped) = self.try_map_grids(|stack| Ok::<_, std::convert::Infallible>(map(stack)));
        mapped
    }
}

struct Apart<'s> {
    name: &'s str,
    supplies: Vec<Arc<dyn Supply + 's>>,
}

impl Supply for Apart<'_> {
    fn chunking(&self) -> Option<Chunking> {
        self.supplies.iter().find_map(|supply| supply.chunking())
    }

    fn load<'a>(&'a self, _: &Need, _: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        Err(Error::argument(format!("this takes one grid, and the tiles of {:?} lie on several", self.name)))
    }

    fn extremes(&self, steps: Range<u64>) -> Result<Option<[Value; 2]>> {
        let all = self.supplies.iter().map(|supply| supply.extremes(steps.clone())).collect::<Result<Vec<_>>>()?;
        Ok(all.into_iter().flatten().reduce(Value::hull))
    }
}
