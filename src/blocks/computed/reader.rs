//! Works an expression out for the leaves of runs, on one thread.

use super::{Computed, hull, keys_of, span_of};
use crate::blocks::{Aligned, Blocks, Run, RunReader};
use crate::expression::{Input, Registers, STRIP, Span};
use crate::model::error::Result;
use crate::raster::{KeyRange, LEAF_CELLS, Place};
use crate::series::vectors::{LEAST_FLOAT_KEY, keep_lanes, lane_words, offsets_of_floats};
use crate::series::{LANES, LaneMasks, Numbers, RunLeaf, first_lanes};
use crate::support::cpu::tuned;

pub(super) struct ComputedReader<'a> {
    computed: &'a Computed<'a>,
    /// One for each term.
    terms: Vec<Aligned<'a>>,
    /// The run that they are set for.
    run: Option<usize>,
    /// One for each input, once a leaf has been read.
    numbers: Vec<Box<Numbers>>,
    spans: Vec<Span>,
    registers: Registers,
    seen: [f64; 2],
}

impl<'a> ComputedReader<'a> {
    pub fn new(computed: &'a Computed<'a>, loaded: &'a [Box<dyn Blocks + 'a>]) -> Self {
        let terms =
            computed.terms.iter().zip(loaded).map(|(term, blocks)| Aligned::new(&**blocks, &term.resampling)).collect();
        let registers = computed.program.registers();
        let seen = [f64::INFINITY, f64::NEG_INFINITY];
        Self { computed, terms, run: None, numbers: Vec::new(), spans: Vec::new(), registers, seen }
    }

    fn start(&mut self, run: &Run) {
        if self.run.replace(run.index) == Some(run.index) {
            return;
        }
        for (index, (term, aligned)) in self.computed.terms.iter().zip(&mut self.terms).enumerate() {
            aligned.set_steps(run.steps().enumerate().filter_map(|(lane, step)| Some((lane, term.step_at(step)?))));
            for input in &self.computed.program.inputs {
                if let Input::Test(tested, ranges) = input
                    && *tested == index
                {
                    aligned.add_test(ranges);
                }
            }
        }
    }

    /// An input's number among the tests of its term.
    fn test_number(&self, input: usize) -> usize {
        let inputs = &self.computed.program.inputs;
        inputs[..input]
            .iter()
            .filter(|other| matches!(other, Input::Test(..)) && other.term() == inputs[input].term())
            .count()
    }

    /// Encloses the keys of a run's results: under a node, or with none anywhere.
    pub fn keys_at(&mut self, run: &Run, place: Option<Place>) -> Result<Option<KeyRange>> {
        self.start(run);
        self.spans.clear();
        for (index, input) in self.computed.program.inputs.iter().enumerate() {
            let mut span = None;
            match *input {
                Input::Date(part) => {
                    run.steps().for_each(|step| span = hull(span, Some([self.computed.date(part, step); 2])))
                }
                Input::Values(term) | Input::Test(term, _) => {
                    let test = matches!(input, Input::Test(..)).then(|| self.test_number(index));
                    self.terms[term].each_extreme(place, |keys, present, tests| {
                        span = hull(span, span_of(keys, present, test.map(|test| &tests[test][..])));
                    })?;
                }
            }
            self.spans.push(span);
        }
        Ok(keys_of(self.computed.program.span(&self.spans, &mut self.registers)))
    }

    fn read_input(&mut self, index: usize, run: &Run, place: Place) -> Result<()> {
        let test = self.test_number(index);
        let numbers = &mut *self.numbers[index];
        match self.computed.program.inputs[index] {
            Input::Values(term) => self.terms[term].values(place, numbers)?,
            Input::Date(part) => {
                let step = |lane: usize| run.first_step + lane.min(run.lanes - 1) as u64;
                numbers.fill(std::array::from_fn(|lane| self.computed.date(part, step(lane))));
            }
            Input::Test(term, _) => {
                let [mut valid, mut passing]: [LaneMasks; 2] = [[0; LEAF_CELLS]; 2];
                self.terms[term].passing(None, place, &mut valid)?;
                self.terms[term].passing(Some(test), place, &mut passing)?;
                tuned!({
                    for (vector, (&valid, &passing)) in numbers.iter_mut().zip(valid.iter().zip(&passing)) {
                        *vector = lane_words(passing).map(|word| f64::from_bits(word & 1f64.to_bits()));
                        if valid != first_lanes(run.lanes) {
                            keep_lanes(vector, valid);
                        }
                    }
                });
            }
        }
        Ok(())
    }
}

impl RunReader for ComputedReader<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        let program = &self.computed.program;
        self.start(run);
        self.numbers.resize_with(program.inputs.len(), || Box::new([[0.0; LANES]; LEAF_CELLS]));
        (0..program.inputs.len()).try_for_each(|index| self.read_input(index, run, place))?;
        let window = place.window().intersection(self.computed.grid.window());
        let width = window.width() as usize;
        let (offsets, valid) = out.start::<u64>(window, run.lanes, run.keys, LEAST_FLOAT_KEY);

        // A strip is one row of the leaf.
        for (row, (offsets, valid)) in offsets.chunks_mut(width).zip(valid.chunks_mut(width)).enumerate() {
            let input = |index: usize| &self.numbers[index].as_flattened().as_chunks::<STRIP>().0[row];
            let (results, _) = program.run(input, &mut self.registers).as_chunks::<LANES>();
            offsets_of_floats(results, first_lanes(run.lanes), (offsets, valid), &mut self.seen);
        }
        out.finish();
        Ok(())
    }

    fn extremes(&mut self, run: &Run, place: Place) -> Result<Option<KeyRange>> {
        self.keys_at(run, Some(place))
    }
}

impl Drop for ComputedReader<'_> {
    fn drop(&mut self) {
        self.computed.note(self.seen);
    }
}
