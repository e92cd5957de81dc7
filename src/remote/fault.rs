//! What can go wrong with a request, and how the user is told.
//!
//! The libraries' own messages are not passed on, since they quote the URL with its secrets.

use std::error::Error as _;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use super::patience::LONGEST_WAIT;
use crate::model::error::Error;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("the server has no such file (HTTP {0})")]
    Missing(u16),
    #[error("the server refuses access (HTTP {0})")]
    Forbidden(u16),
    #[error("the server says that the signature, token or key has expired (HTTP {0})")]
    Expired(u16),
    #[error("the server is busy or failing (HTTP {status})")]
    Busy { status: u16, retry_after: Option<Duration> },
    #[error("the server refuses the request (HTTP {0})")]
    Refused(u16),
    #[error("the file is not the one that was opened")]
    Changed,
    #[error("the file is empty")]
    RangePastEnd,
    #[error("the server ignores requests for a range of bytes")]
    IgnoresRanges,
    #[error("the server does not answer in time")]
    Silent,
    #[error("the server's answer is cut short")]
    Cut,
    #[error("the connection fails ({0})")]
    Connection(String),
    #[error("no secure connection can be made ({0})")]
    Insecure(String),
    #[error("the server redirects to another host, {0}")]
    OtherHost(String),
    #[error("the server redirects {0}")]
    BadRedirect(&'static str),
    #[error("the bucket is in the region {0}")]
    OtherRegion(String),
    #[error("no credentials can be had from the machine's role: {0}")]
    Credentials(Box<Fault>),
    #[error("the server's answer is malformed")]
    Malformed,
}

impl Fault {
    pub fn of_status(status: u16, retry_after: Option<Duration>) -> Self {
        match status {
            401 | 403 => Self::Forbidden(status),
            404 | 410 => Self::Missing(status),
            412 => Self::Changed,
            416 => Self::RangePastEnd,
            408 | 429 | 500.. => Self::Busy { status, retry_after },
            _ => Self::Refused(status),
        }
    }

    /// Whether another try may go better.
    pub fn may_pass(&self) -> bool {
        matches!(self, Self::Busy { .. } | Self::Silent | Self::Cut | Self::Connection(_))
    }

    /// Whether the server turned the request away because it has too many.
    pub fn is_overload(&self) -> bool {
        matches!(self, Self::Busy { status: 429 | 503, .. })
    }

    /// The wait that the server asks for. One of under a second is no more than any retry gets.
    pub fn asked_wait(&self) -> Option<Duration> {
        let Self::Busy { retry_after, .. } = self else { return None };
        retry_after.filter(|wait| wait.as_secs() > 0)
    }

    /// `access` says how the request showed its right to the file.
    pub fn into_error(self, name: &Path, access: &str) -> Error {
        let io_error = |kind, text: String| Error::io(name, io::Error::new(kind, text));
        let remedy = match &self {
            Self::Changed => return Error::changed(name),
            Self::Missing(_) if name.to_string_lossy().contains('*') => {
                return io_error(ErrorKind::NotFound, format!("{self}, and a URL cannot be a pattern"));
            }
            Self::Missing(_) => return io_error(ErrorKind::NotFound, self.to_string()),
            Self::Forbidden(_) => return io_error(ErrorKind::PermissionDenied, format!("{self} {access}")),
            Self::Expired(_) => return io_error(ErrorKind::PermissionDenied, format!("{self}; get a new one")),
            Self::Busy { .. } if let Some(wait) = self.asked_wait() => {
                let [wait, limit] = [wait, LONGEST_WAIT].map(|time| time.as_secs());
                let cause = format!("it asks for a wait of {wait} s, which passes the limit of {limit} s in all");
                return io_error(ErrorKind::Other, format!("{self}; {cause}, so try again later"));
            }
            Self::Silent => {
                let remedy = "check the address, or allow more seconds in K2_REMOTE_TIMEOUT";
                return io_error(ErrorKind::TimedOut, format!("{self}; {remedy}"));
            }
            Self::Busy { .. } | Self::Cut => "it was asked several times, so try again later",
            Self::Connection(_) | Self::Refused(_) | Self::Malformed | Self::BadRedirect(_) => "check the address",
            Self::RangePastEnd => "upload it again",
            Self::IgnoresRanges => "download the file, or put it on a server that honours `Range`",
            Self::Insecure(_) => "if the certificate is your own, name its authority's file in SSL_CERT_FILE",
            Self::OtherHost(_) => "give the final URL, or set K2_FOLLOW_REDIRECTS=1",
            Self::OtherRegion(_) => "set AWS_REGION to that",
            Self::Credentials(_) => "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or unset K2_AWS_ROLE",
        };
        // These say that the server will not serve this address, and not that it is failing.
        let is_refusal = matches!(self, Self::Refused(_) | Self::OtherHost(_) | Self::BadRedirect(_));
        io_error(if is_refusal { ErrorKind::InvalidInput } else { ErrorKind::Other }, format!("{self}; {remedy}"))
    }
}

impl From<object_store::Error> for Fault {
    /// Finds the fault that the transport reported. Any other error is about the answer's headers.
    fn from(error: object_store::Error) -> Self {
        let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
        causes.find_map(|cause| cause.downcast_ref::<Self>()).cloned().unwrap_or(Self::Malformed)
    }
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        match error {
            ureq::Error::Timeout(_) => Self::Silent,
            ureq::Error::Rustls(cause) => Self::Insecure(cause.to_string()),
            ureq::Error::Tls(cause) => Self::Insecure(cause.into()),
            ureq::Error::Io(cause) => match cause.kind() {
                ErrorKind::TimedOut | ErrorKind::WouldBlock => Self::Silent,
                ErrorKind::UnexpectedEof => Self::Cut,
                _ if cause.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) => {
                    Self::Insecure(cause.to_string())
                }
                _ => Self::Connection(cause.to_string()),
            },
            ureq::Error::HostNotFound => Self::Connection("the host is not known".into()),
            ureq::Error::ConnectionFailed => Self::Connection("the host cannot be reached".into()),
            ureq::Error::ConnectProxyFailed(_) => Self::Connection("the proxy refuses it".into()),
            _ => Self::Malformed,
        }
    }
}
