//! One step of an expression, lent to the queries as a tree whose nodes have bounds.

use super::{Computed, keys_of, span_of};
use crate::blocks::Plane;
use crate::blocks::links::Links;
use crate::container::Container;
use crate::expression::{Input, Registers, STRIP, Span, Strip};
use crate::model::error::Result;
use crate::raster::leaf::Leaf;
use crate::raster::lent::{Lender, Loan};
use crate::raster::{Children, Cursor, KeyMap, KeyRange, LEAF_SIDE, Mask, Node, Place, Summary};
use crate::series::vectors::{LEAST_FLOAT_KEY, offsets_of_floats};
use crate::support::cpu::{ones, tuned};

pub(super) struct ComputedPlane<'a> {
    computed: &'a Computed<'a>,
    /// One for each term.
    planes: Vec<Plane<'a>>,
    /// For each input that is a test, the keys that pass.
    tests: Vec<Option<Vec<KeyRange>>>,
    step: u64,
}

impl<'a> ComputedPlane<'a> {
    pub fn new(computed: &'a Computed<'a>, planes: Vec<Plane<'a>>, step: u64) -> Self {
        let test = |input: &Input| {
            let Input::Test(term, ranges) = input else { return None };
            let tree = planes[*term].tree();
            Some(tree.keys.ranges(tree.present_keys(), ranges))
        };
        Self { computed, tests: computed.program.inputs.iter().map(test).collect(), planes, step }
    }
}

impl Lender for ComputedPlane<'_> {
    fn loan<'s>(&'s self, _: &'s Container) -> Box<dyn Loan + 's> {
        let program = &self.computed.program;
        let strip = |input: &Input| {
            [if let Input::Date(part) = *input { self.computed.date(part, self.step) } else { 0.0 }; STRIP]
        };
        Box::new(PlaneLoan {
            plane: self,
            cursors: self.planes.iter().map(|plane| plane.tree().cursor()).collect(),
            strips: program.inputs.iter().map(strip).collect(),
            links: self.computed.terms.iter().map(|term| Links::new(&term.resampling)).collect(),
            registers: program.registers(),
            seen: [f64::INFINITY, f64::NEG_INFINITY],
        })
    }
}

struct PlaneLoan<'a> {
    plane: &'a ComputedPlane<'a>,
    cursors: Vec<Cursor<'a>>,
    /// One for each input. A strip is a whole leaf.
    strips: Vec<Strip>,
    /// For each term.
    links: Vec<Links<'a>>,
    registers: Registers,
    seen: [f64; 2],
}

/// Replaces `out` with a leaf's values, or with whether they pass a test.
fn read_numbers(leaf: &Leaf, keys: &KeyMap, test: Option<&[KeyRange]>, out: &mut Strip) {
    tuned!({
        match test {
            Some(passing) => {
                out.fill(0.0);
                passing.iter().flat_map(|&range| leaf.cells_in(range).cells()).for_each(|cell| out[cell % STRIP] = 1.0);
            }
            None => {
                for (cell, number) in out.iter_mut().enumerate() {
                    *number = keys.number(leaf.key(cell));
                }
                keys.turn_into_values_inline(out);
            }
        }
        (!leaf.valid).cells().for_each(|cell| out[cell % STRIP] = f64::NAN);
    })
}

impl PlaneLoan<'_> {
    fn read_input(&mut self, index: usize, term: usize, place: Place) -> Result<()> {
        let (cursor, out) = (&mut self.cursors[term], &mut self.strips[index]);
        let keys = cursor.tree.keys;
        let test = self.plane.tests[index].as_deref();
        let resampling = &self.plane.computed.terms[term].resampling;
        if resampling.is_identity() {
            read_numbers(cursor.leaf(place)?, &keys, test, out);
            return Ok(());
        }
        out.fill(f64::NAN);
        self.links[term].set(place);
        let mut own = [0.0; STRIP];
        for (bundle, links) in self.links[term].bundles() {
            read_numbers(cursor.leaf(bundle.leaf)?, &keys, test, &mut own);
            links.iter().for_each(|link| out[usize::from(link.target)] = own[usize::from(link.source)]);
        }
        Ok(())
    }
}

impl Loan for PlaneLoan<'_> {
    fn summary(&mut self, _: Place) -> Result<Summary> {
        Ok(Summary::default())
    }

    fn read_children(&mut self, parent: Place, out: &mut Children) -> Result<()> {
        let Computed { program, terms, grid, .. } = self.plane.computed;
        let mut of_terms = Vec::new();
        for (term, cursor) in terms.iter().zip(&mut self.cursors) {
            of_terms.push(if term.resampling.is_identity() { Some(cursor.children(parent)?.clone()) } else { None });
        }
        *out = Children::default();
        let mut spans: Vec<Span> = Vec::new();
        for child in ones(parent.children_in(grid.window())) {
            spans.clear();
            for (index, input) in program.inputs.iter().enumerate() {
                spans.push(input.term().map_or(Some([self.strips[index][0]; 2]), |term| {
                    let tree = self.cursors[term].tree;
                    let node = of_terms[term].as_ref().map(|children| children.get(child));
                    let present = node.map_or(tree.present_keys(), |node| {
                        node.is_present.then_some(KeyRange { low: node.min, high: node.max })
                    });
                    span_of(&tree.keys, present, self.plane.tests[index].as_deref())
                }));
            }
            if let Some(keys) = keys_of(program.span(&spans, &mut self.registers)) {
                (out.min[child], out.max[child]) = (keys.low, keys.high);
                out.present |= 1 << child;
            }
        }
        (out.partial, out.branch) = (out.present, out.present);
        Ok(())
    }

    fn read_leaf(&mut self, place: Place, node: &Node, out: &mut Leaf) -> Result<()> {
        let Computed { program, grid, .. } = self.plane.computed;
        out.start(LEAST_FLOAT_KEY, node.is_present);
        let window = place.window().intersection(grid.window());
        if !node.is_present || window.is_empty() {
            return Ok(());
        }
        for (index, input) in program.inputs.iter().enumerate() {
            input.term().map_or(Ok(()), |term| self.read_input(index, term, place))?;
        }
        let (results, _) = program.run(|index| &self.strips[index], &mut self.registers).as_chunks::<LEAF_SIDE>();
        let mut valid = Mask::NONE;

        let cols = (u32::MAX >> (32 - window.width())) as u16;
        let (rows, _) = out.offsets_mut().1.as_chunks_mut::<LEAF_SIDE>();
        offsets_of_floats(&results[..window.height() as usize], cols, (rows, &mut valid.0), &mut self.seen);
        out.valid = valid;
        out.narrow_if_it_fits();
        Ok(())
    }
}

impl Drop for PlaneLoan<'_> {
    fn drop(&mut self) {
        self.plane.computed.note(self.seen);
    }
}
