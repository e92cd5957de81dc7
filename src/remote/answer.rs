//! What a server's status and headers mean for a request.

use std::io::Read;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::NaiveDateTime;
use ureq::Body;
use ureq::http::{HeaderMap, HeaderValue, Response, header};

use super::fault::Fault;

/// Enough of a refusal's body to hold its reason.
const REASON_BYTES: u64 = 4096;

/// Marks an answer that has only the start of the range that was asked for.
#[derive(Clone)]
pub(super) struct Shortened;

pub(super) fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()
}

pub(super) fn successful(response: Response<Body>) -> Result<Response<Body>, Fault> {
    let status = response.status().as_u16();
    if let (301 | 400, Some(region)) = (status, text(response.headers(), "x-amz-bucket-region")) {
        return Err(Fault::OtherRegion(region.into()));
    }
    if response.status().is_success() {
        return Ok(response);
    }
    let fault = Fault::of_status(status, retry_after(response.headers()));
    Err(if matches!(status, 400 | 401 | 403) && says_expired(response) { Fault::Expired(status) } else { fault })
}

/// S3 and Google's storage say so in the body, and OAuth in a header. Neither is quoted, as it may repeat the request.
fn says_expired(response: Response<Body>) -> bool {
    let mut reason = Vec::from(text(response.headers(), "www-authenticate").unwrap_or_default());
    // A body that cannot be read gives no reason.
    let _ = response.into_body().into_reader().take(REASON_BYTES).read_to_end(&mut reason);
    let reason = String::from_utf8_lossy(&reason).to_lowercase();
    ["expiredtoken", " expired"].iter().any(|words| reason.contains(words))
}

/// `Retry-After` gives seconds or a date. A date is held against the server's own clock, since ours may differ.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let asked = text(headers, "retry-after")?.trim();
    if let Ok(seconds) = asked.parse::<f64>() {
        return Duration::try_from_secs_f64(seconds).ok();
    }
    let own_clock = || Some(SystemTime::now().duration_since(UNIX_EPOCH).ok()?.as_secs());
    let now = text(headers, "date").and_then(seconds_of_date).or_else(own_clock)?;
    Some(Duration::from_secs(seconds_of_date(asked)?.saturating_sub(now)))
}

/// The seconds since 1970 of a date in any of the three forms of RFC 9110.
fn seconds_of_date(text: &str) -> Option<u64> {
    const FORMS: [&str; 3] = ["%d %b %Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%b %e %H:%M:%S %Y"];
    let (_weekday, date) = text.split_once(' ')?;
    let (time, _zone) = FORMS.iter().find_map(|form| NaiveDateTime::parse_and_remainder(date, form).ok())?;
    time.and_utc().timestamp().try_into().ok()
}

/// A server may send less of a range than was `asked` for, which `object_store` refuses. This makes such an answer
/// claim the whole range, and marks it, so that the rest is asked for when its body ends.
pub(super) fn admit_short_range(asked: &HeaderMap, response: &mut Response<Body>) -> Option<()> {
    let ends = |range: &str| {
        let (first, last) = range.split_once('-')?;
        Some([first.parse::<u64>().ok()?, last.parse().ok()?])
    };
    let [first, last] = ends(text(asked, "range")?.strip_prefix("bytes=")?)?;
    let (given, size) = text(response.headers(), "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    let last = last.min(size.parse::<u64>().ok()?.checked_sub(1)?);
    let [given_first, given_last] = ends(given)?;
    if given_first == first && given_last < last {
        let claimed = HeaderValue::try_from(format!("bytes {first}-{last}/{size}")).ok()?;
        response.headers_mut().insert(header::CONTENT_RANGE, claimed);
        response.extensions_mut().insert(Shortened);
    }
    Some(())
}

#[cfg(test)]
#[test]
fn a_wait_is_read_in_every_form() {
    for (asked, seconds) in [
        ("90", Some(90)),
        ("Thu, 02 Jan 2020 03:01:30 GMT", Some(90)),
        ("Thursday, 02-Jan-20 03:01:30 GMT", Some(90)),
        ("Thu Jan  2 03:01:30 2020", Some(90)),
        ("Wed, 01 Jan 2020 03:00:00 GMT", Some(0)),
        ("soon", None),
        ("-5", None),
    ] {
        let mut headers = HeaderMap::new();
        headers.insert(header::DATE, HeaderValue::from_static("Thu, 02 Jan 2020 03:00:00 GMT"));
        headers.insert(header::RETRY_AFTER, HeaderValue::from_static(asked));
        assert_eq!(retry_after(&headers), seconds.map(Duration::from_secs), "{asked}");
    }
}
