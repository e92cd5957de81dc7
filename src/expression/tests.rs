use proptest::prelude::*;

use super::*;

/// The result where `a` and `b` have these values, and the bounds that `spans` give it.
fn work_out(text: &str, values: [f64; 2], spans: [Span; 2]) -> (f64, Span) {
    let calc = Calc::parse(&format!("x = {text}")).unwrap();
    let program = Program::new(&calc, calc.root(), |node| usize::from(calc.text_of(node) == "b"));
    let input = |input: &Input| match input {
        Input::Values(operand) => (values[*operand], spans[*operand]),
        Input::Test(operand, ranges) => {
            let value = values[*operand];
            let holds = |[min, max]: &[Option<Value>; 2]| {
                min.is_none_or(|min| value >= min.to_f64()) && max.is_none_or(|max| value <= max.to_f64())
            };
            (if value.is_nan() { value } else { f64::from(u8::from(ranges.iter().any(holds))) }, Some([0.0, 1.0]))
        }
        Input::Date(_) => (6.0, Some([6.0; 2])),
    };
    let (strips, spans): (Vec<Strip>, Vec<Span>) =
        program.inputs.iter().map(input).map(|(own, span)| ([own; STRIP], span)).unzip();
    let span = program.span(&spans, &mut program.registers());
    (program.run(|index| &strips[index], &mut program.registers())[0], span)
}

fn value(text: &str) -> Option<f64> {
    Some(work_out(text, [7.0, f64::NAN], [None; 2]).0).filter(|number| number.is_finite())
}

#[test]
fn precedence_and_signs_are_pythons() {
    for (text, wanted) in [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2", 5.0),
        ("-2 ** 2", -4.0),
        ("2 ^ 3 ^ 2", 512.0),
        ("2 ** -1", 0.5),
        ("-a // 2", -4.0),
        ("-a % 3", 2.0),
        ("a % -3", -2.0),
        ("1 // 0.1", 9.0),
        ("a & 6 == 6", 1.0),
        ("a >> 1 + 1 | 0b1000", 9.0),
        ("1 << 4 & 0x1f", 16.0),
        ("1 < a <= 7 != 8", 1.0),
        ("9 > a > 7", 0.0),
        ("not a in (1, 9) and a not in [-7,] or 0", 1.0),
        ("a + 1 in (8)", 1.0),
        ("min(a, 9, 3) + max(a, 1e1) + clip(a, 0, 5)", 18.0),
        ("where(a > 1, 2, b) + valid(b) + month()", 8.0),
    ] {
        assert_eq!(value(text), Some(wanted), "{text}");
    }
}

#[test]
fn a_result_is_missing_where_an_operand_is_or_it_is_not_finite() {
    for text in [
        "b",
        "b + 1",
        "b ** 0",
        "b > 1",
        "b != b",
        "not b",
        "0 and b",
        "max(b, 1)",
        "clip(a, b, 9)",
        "b in (1, 2)",
        "where(b, 1, 2)",
        "where(0, a)",
        "1 / 0",
        "min(1 / 0, 5)",
        "log(0)",
        "sqrt(-a)",
        "a % 0",
        "1.5 & 1",
        "a >> -1",
        "1 << 70",
    ] {
        assert_eq!(value(text), None, "{text}");
    }
}

#[test]
fn a_wrong_expression_is_pointed_at() {
    let deep = format!("x = {}t{}", "(".repeat(MAX_DEPTH + 1), ")".repeat(MAX_DEPTH + 1));
    let long = format!("x = {}t", "t + ".repeat(MAX_LENGTH));
    for (text, words) in [
        ("x = t +", "is missing\n  x = t +\n         ^"),
        ("t - 1", "has no name"),
        ("x = t = 1", "=="),
        ("x = mean(t)", "PERIOD_HOW"),
        ("x = max(t)", "overall_max"),
        ("x = 2m_t * 2", "double quotes\n  x = 2m_t * 2\n      ^^^^"),
        ("x = (t", "not closed"),
        (&deep, "100 deep"),
        (&long, "20000 characters"),
    ] {
        let refusal = Calc::parse(text).unwrap_err().to_string();
        assert!(refusal.contains(words) && refusal.len() < 600, "{refusal}");
    }
    assert_eq!(value(&format!("{}a", "a+".repeat(MAX_LENGTH / 2 - 5))), Some(69_972.0));
}

fn expressions() -> impl Strategy<Value = String> {
    let terms = prop::sample::select(vec!["a", "b", "0", "1", "2", "3", "0.5", "-4"]).prop_map(String::from);
    terms.prop_recursive(4, 24, 3, |inner| {
        let signs = "+ - * / // % ** < <= > >= == != and or & | >> <<".split(' ').collect::<Vec<_>>();
        let of_one = "- not abs sqrt exp log log10 sin cos tan floor valid".split(' ').collect::<Vec<_>>();
        prop_oneof![
            (inner.clone(), prop::sample::select(signs), inner.clone())
                .prop_map(|(a, sign, b)| format!("({a} {sign} {b})")),
            (prop::sample::select(of_one), inner.clone()).prop_map(|(name, a)| format!("({name}({a}))")),
            (prop::sample::select(vec!["min", "max", "atan2", "where"]), [inner.clone(), inner.clone()])
                .prop_map(|(name, [a, b])| format!("{name}({a}, {b})")),
            (prop::sample::select(vec!["clip", "where"]), [inner.clone(), inner.clone(), inner])
                .prop_map(|(name, [a, b, c])| format!("{name}({a}, {b}, {c})")),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..crate::seeded() })]

    #[test]
    fn results_lie_within_their_bounds(text in expressions(), draws in any::<[(i8, u8, u8); 2]>()) {
        let values = draws.map(|(value, ..)| if value % 7 == 3 { f64::NAN } else { f64::from(value / 8) / 2.0 });
        let spans = [0, 1].map(|index| {
            let (value, below, above) = draws[index];
            let middle = f64::from(value / 8) / 2.0;
            Some([middle - f64::from(below % 3), middle + f64::from(above % 3)]).filter(|_| !values[index].is_nan() || below < 99)
        });
        let (result, span) = work_out(&text, values, spans);
        prop_assert!(!result.is_finite() || span.is_some_and(|[low, high]| (low..=high).contains(&result)), "{result} {span:?}");
    }

    #[test]
    fn any_text_is_read_or_refused(text in expressions(), edits in prop::collection::vec((any::<usize>(), "[ -~é²\n]{0,3}|in|not|1e"), 1..4)) {
        let mut letters: Vec<char> = format!("x = {text}").chars().collect();
        for (place, new) in edits {
            let place = place % (letters.len() + 1);
            letters.splice(place..letters.len().min(place + new.len() % 2 + usize::from(new.is_empty())), new.chars());
        }
        match Calc::parse(&String::from_iter(letters)) {
            Ok(calc) => {
                let program = Program::new(&calc, calc.root(), |_| 0);
                let span = program.span(&vec![Some([1.0; 2]); program.inputs.len()], &mut program.registers());
                prop_assert!(span.is_none_or(|[low, high]| low <= high));
            }
            Err(refusal) => prop_assert!(refusal.to_string().ends_with('^')),
        }
    }
}
