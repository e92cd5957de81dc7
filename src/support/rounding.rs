//! Numbers with as many decimals as people need.

/// Those of a column's middle value.
pub(crate) const USUAL_DIGITS: i32 = 5;
/// From here on, floats are written with an exponent.
const HUGE: f64 = 1e15;
const MOST_DECIMALS: i32 = 9;

/// Enough for the middle value's digits, less those that are 0 in every number.
pub(crate) fn decimals_for(mut numbers: Vec<f64>, digits: i32) -> usize {
    numbers.retain(|number| *number != 0.0 && number.abs() < HUGE);
    numbers.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
    let Some(middle) = numbers.get(numbers.len() / 2) else { return 0 };
    // Fractions get the same decimals in every column, unless all are tiny.
    let is_tiny = numbers.iter().all(|number| number.abs() < 0.001);
    let size = if is_tiny { middle.abs() } else { middle.abs().max(1.0) };
    let whole_digits = size.log10().floor() as i32 + 1;
    let most = (digits - whole_digits).clamp(1, MOST_DECIMALS) as usize;
    let needed = |number: &f64| most - format!("{number:.most$}").bytes().rev().take_while(|&it| it == b'0').count();
    numbers.iter().map(needed).max().unwrap_or(0)
}

/// A number that is not 0 never looks like 0.
pub(crate) fn rounded(number: f64, decimals: usize) -> String {
    let text = format!("{number:.decimals$}");
    let looks_like_zero = !text.contains(|digit| ('1'..='9').contains(&digit));
    if number.is_finite() && number != 0.0 && (looks_like_zero || number.abs() >= HUGE) {
        return format!("{number:.2e}");
    }
    text
}

/// One number, to about six digits.
pub(crate) fn rounded_alone(number: f64) -> String {
    let leading_zeros = (-number.abs().log10().floor()).clamp(0.0, 3.0) as i32;
    rounded(number, decimals_for(vec![number], 6 + leading_zeros))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(numbers: &[f64]) -> Vec<String> {
        numbers.iter().map(|&number| rounded(number, decimals_for(numbers.into(), USUAL_DIGITS))).collect()
    }

    #[test]
    fn a_column_shares_its_decimals_and_keeps_what_tells_its_numbers_apart() {
        assert_eq!(column(&[7.250000000000007, 7.75]), ["7.25", "7.75"]);
        assert_eq!(column(&[271.34567, 1200.0, 0.0, -3.2]), ["271.35", "1200.00", "0.00", "-3.20"]);
        assert_eq!(column(&[0.0885293, 0.0022571, 0.0]), ["0.0885", "0.0023", "0.0000"]);
        assert_eq!(column(&[400525.5, 400575.5]), ["400525.5", "400575.5"]);
        assert_eq!(column(&[3.0, 40.0, 1e-12, 1e300]), ["3", "40", "1.00e-12", "1.00e300"]);
        assert_eq!(column(&[f64::INFINITY, 0.00012345678]), ["inf", "0.00012346"]);
    }
}
