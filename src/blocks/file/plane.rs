//! One step of a file's loaded blocks, lent to the queries as a tree.

use std::collections::HashMap;

use super::block::{Block, CellWord, with_word};
use super::rows::merge;
use crate::blocks::{Nodes, Run};
use crate::container::Container;
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::model::window::Window;
use crate::raster::leaf::Leaf;
use crate::raster::lent::{Lender, Loan};
use crate::raster::{Children, KeyMap, KeyRange, LEAF_SIDE, Mask, Node, Place, Summary, Tree};
use crate::succinct::RUN;
use crate::support::cpu::tuned;

pub(super) struct LoadedPlane<'a> {
    blocks: Vec<&'a Block>,
    step: u64,
    keys: KeyMap,
    present: Option<KeyRange>,
    /// Around the blocks.
    extent: Window,
    root_step: u32,
    /// For each node with any loaded cell, the summaries of its children. `None` if nodes have only bounds.
    summaries: Option<HashMap<Place, Box<[Summary; RUN]>>>,
}

impl<'a> LoadedPlane<'a> {
    pub fn new(blocks: Vec<&'a Block>, step: u64, run: &Run, grid: Grid, nodes: Nodes) -> Self {
        let extent = blocks.iter().fold(Window::default(), |hull, block| hull.hull(block.window));
        let root_step = Tree::root_step_of(grid);
        let mut plane = Self { blocks, step, keys: run.keys, present: run.present, extent, root_step, summaries: None };
        if nodes == Nodes::Totals {
            plane.summaries = Some(plane.summarise());
        }
        plane
    }

    /// `None` if nodes have only bounds.
    pub fn root(&self) -> Option<Summary> {
        self.summaries.as_ref().map(|_| self.summary_of(Place { step: self.root_step, row: 0, col: 0 }))
    }

    fn summarise(&self) -> HashMap<Place, Box<[Summary; RUN]>> {
        let mut all: HashMap<Place, Box<[Summary; RUN]>> = HashMap::new();
        let mut leaf = Leaf::default();
        let mut level: Vec<Place> = self.blocks.iter().flat_map(|block| Place::covering(block.window, 1)).collect();
        for step in 1..=self.root_step {
            level.sort_unstable();
            level.dedup();
            for &parent in &level {
                let of_child = |index: usize| match parent.child(index) {
                    child if step == 1 => {
                        self.fill(child, &mut leaf);
                        Summary::of_leaf(&leaf, &self.keys)
                    }
                    child => {
                        all.get(&child).map_or_else(Summary::default, |own| Summary::of_children(&own[..], &self.keys))
                    }
                };
                let children = Box::new(std::array::from_fn(of_child));
                all.insert(parent, children);
            }
            level.iter_mut().for_each(|place| *place = place.parent());
        }
        all
    }

    fn summary_of(&self, place: Place) -> Summary {
        let of = |parent: Place| self.summaries.as_ref()?.get(&parent);
        if place.step == self.root_step {
            return of(place).map_or_else(Summary::default, |children| Summary::of_children(&children[..], &self.keys));
        }
        of(place.parent()).map_or_else(Summary::default, |children| children[place.index_in_parent()])
    }

    fn fill(&self, place: Place, out: &mut Leaf) {
        let window = place.window();
        let KeyRange { low, high } = self.present.unwrap_or(KeyRange { low: 0, high: 0 });
        let is_narrow = high.abs_diff(low) <= u16::MAX.into();
        out.start(low, !is_narrow);
        for block in self.blocks.iter().filter(|block| !block.window.intersection(window).is_empty()) {
            with_word!(block.word_bytes(), Word => self.copy::<Word>(block, window, out));
        }
        if !is_narrow {
            out.narrow_if_it_fits();
        }
    }

    fn copy<W: CellWord>(&self, block: &Block, window: Window, out: &mut Leaf) {
        let lift = block.base.wrapping_sub(out.base) as u64;
        let mut valid = Mask::NONE;
        tuned!({
            let (narrow, wide) = out.offsets_mut();
            let narrow = narrow.as_chunks_mut::<LEAF_SIDE>().0;
            let wide = wide.as_chunks_mut::<LEAF_SIDE>().0;
            block.each_row::<W>(
                self.step,
                window,
                #[inline(always)]
                |row, words, cols, shown| {
                    let offset = |word: W| lift.wrapping_add(word.into());
                    match wide.get_mut(row) {
                        Some(target) => merge(target, words, cols, offset),
                        None => merge(&mut narrow[row % LEAF_SIDE], words, cols, |word| offset(word) as u16),
                    }
                    valid.0[row % LEAF_SIDE] = shown;
                },
            );
        });
        out.valid = out.valid | valid;
    }
}

impl Lender for LoadedPlane<'_> {
    fn loan<'s>(&'s self, _: &'s Container) -> Box<dyn Loan + 's> {
        Box::new(self)
    }
}

impl Loan for &LoadedPlane<'_> {
    fn summary(&mut self, place: Place) -> Result<Summary> {
        Ok(self.summary_of(place))
    }

    fn read_children(&mut self, parent: Place, out: &mut Children) -> Result<()> {
        *out = Children::default();
        if let Some(summaries) = &self.summaries {
            for (index, summary) in summaries.get(&parent).into_iter().flat_map(|all| all.iter().enumerate()) {
                out.set(index, parent.child(index), summary);
            }
        } else if let Some(KeyRange { low, high }) = self.present {
            let loaded = parent.children_in(self.extent);
            *out = Children {
                min: [low; RUN],
                max: [high; RUN],
                present: loaded,
                partial: loaded,
                branch: loaded,
                ..*out
            };
        }
        Ok(())
    }

    fn read_leaf(&mut self, place: Place, _: &Node, out: &mut Leaf) -> Result<()> {
        self.fill(place, out);
        Ok(())
    }
}
