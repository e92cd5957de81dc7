//! Carries `object_store`'s requests with a blocking client, and decides which hosts they may reach.

use std::fmt;
use std::io::{ErrorKind, Read};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody, HttpService,
};
use ureq::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, header};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Body, BodyReader};
use url::Url;

use super::answer::{admit_short_range, successful, text};
use super::credentials::{Cookies, Tokens, is_loopback};
use super::errand::MOST_AT_ONCE;
use super::fault::Fault;
use super::host::Host;
use crate::model::monitor::Monitor;
use crate::model::traffic::Traffic;
use crate::support::locked;

const MOST_REDIRECTS: usize = 5;
const FRAME_BYTES: usize = 64 << 10;

/// Marks a request as being for the file that the user named. Any other is for a bucket's list or for credentials.
#[derive(Clone)]
pub(super) struct ForFile;

/// What the user has allowed.
#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub timeout: Duration,
    pub may_change_host: bool,
    pub may_ask_for_credentials: bool,
}

#[derive(Clone)]
pub(super) struct Transport {
    pub policy: Policy,
    pub traffic: Arc<Traffic>,
    pub monitor: Monitor,
    pub host: Arc<Host>,
    pub tokens: Arc<Tokens>,
    /// The `Authorization` header for a URL that had a user and password.
    pub login: Option<HeaderValue>,
}

/// A client with its open connections.
pub(super) struct Pooled {
    process: u32,
    route: Route,
    agent: Agent,
}

#[derive(Clone, Copy, PartialEq)]
struct Route {
    is_secure: bool,
    may_use_proxy: bool,
    timeout: Duration,
}

impl Transport {
    pub fn new(policy: Policy, tokens: Tokens, host: Arc<Host>, monitor: &Monitor) -> Self {
        Self { policy, traffic: monitor.traffic(), monitor: monitor.clone(), host, tokens: tokens.into(), login: None }
    }

    fn agent(&self, url: &Url) -> Agent {
        let route =
            Route { is_secure: url.scheme() == "https", may_use_proxy: !is_nearby(url), timeout: self.policy.timeout };
        let process = std::process::id();
        let mut agents = locked(&self.host.agents);
        // After a fork the connections are the parent's. Dropping them closes the child's descriptors and sends nothing.
        agents.retain(|pooled| pooled.process == process);
        if let Some(pooled) = agents.iter().find(|pooled| pooled.route == route) {
            return pooled.agent.clone();
        }
        let agent = new_agent(route);
        agents.push(Pooled { process, route, agent: agent.clone() });
        agent
    }

    fn send(&self, request: &HttpRequest, url: &Url, headers: &HeaderMap) -> Result<Response<Body>, Fault> {
        let mut head = Request::new(());
        *head.method_mut() = request.method().clone();
        *head.uri_mut() = url.as_str().parse().map_err(|_| Fault::Malformed)?;
        *head.headers_mut() = headers.clone();
        let agent = self.agent(url);
        Ok(match request.body().as_bytes().filter(|_| !request.method().is_safe()) {
            Some(body) => agent.run(head.map(|()| &body[..]))?,
            None => agent.run(head)?,
        })
    }

    /// The headers for one step of a chain of redirects. The request's own credentials stay with the `named` origin.
    fn headers_for(&self, url: &Url, named: &Url, request: &HttpRequest, cookies: &Cookies) -> HeaderMap {
        let mut headers = request.headers().clone();
        if url.origin() == named.origin() {
            headers.extend(self.login.clone().map(|login| (header::AUTHORIZATION, login)));
        } else {
            let is_secret = |name: &&header::HeaderName| name.as_str().starts_with("x-amz-");
            for name in request.headers().keys().filter(is_secret).chain([&header::AUTHORIZATION, &header::HOST]) {
                headers.remove(name);
            }
        }
        if let Some(token) = self.tokens.authorization(url) {
            headers.entry(header::AUTHORIZATION).or_insert(token);
        }
        headers.extend(cookies.header(url).map(|cookies| (header::COOKIE, cookies)));
        headers
    }

    fn get_file(&self, request: &HttpRequest, named: &Url) -> Result<Response<Body>, Fault> {
        let mut url = named.clone();
        let mut cookies = Cookies::default();
        for _ in 0..=MOST_REDIRECTS {
            self.traffic.note_request();
            let mut response = self.send(request, &url, &self.headers_for(&url, named, request, &cookies))?;
            let location = text(response.headers(), "location").filter(|_| response.status().is_redirection());
            let Some(location) = location else {
                if request.headers().contains_key(header::RANGE) && response.status() == StatusCode::OK {
                    return Err(Fault::IgnoresRanges);
                }
                admit_short_range(request.headers(), &mut response);
                return successful(response);
            };
            let mut next = url.join(location).map_err(|_| Fault::BadRedirect("to a malformed URL"))?;
            next.set_fragment(None);
            self.check_redirect(&url, &next)?;
            cookies.keep(&url, response.headers());
            url = next;
        }
        Err(Fault::BadRedirect("again and again"))
    }

    fn check_redirect(&self, from: &Url, to: &Url) -> Result<(), Fault> {
        if to.scheme() != "https" && to.scheme() != from.scheme() {
            return Err(Fault::BadRedirect("to a URL that is not secure"));
        }
        if to.host() != from.host() && !self.policy.may_change_host {
            return Err(Fault::OtherHost(to.host_str().unwrap_or_default().into()));
        }
        Ok(())
    }

    fn carry(&self, request: &HttpRequest) -> Result<Response<Body>, Fault> {
        let url = Url::parse(&request.uri().to_string()).map_err(|_| Fault::Malformed)?;
        // `object_store` lets no mark be put on a request for a bucket's list.
        let is_list = url.query_pairs().any(|(name, _)| name == "list-type");
        if is_list || request.extensions().get::<ForFile>().is_some() {
            return self.get_file(request, &url);
        }
        let response = match self.policy.may_ask_for_credentials {
            true => self.send(request, &url, request.headers()).and_then(successful),
            false => Err(Fault::Connection("it is not allowed".into())),
        };
        response.map_err(|fault| Fault::Credentials(fault.into()))
    }
}

/// A proxy would take this machine's addresses, and its metadata service's, for its own.
fn is_nearby(url: &Url) -> bool {
    is_loopback(url) || matches!(url.host(), Some(url::Host::Ipv4(address)) if address.is_link_local())
}

fn new_agent(route: Route) -> Agent {
    let timeout = route.timeout;
    #[allow(deprecated, reason = "the provider with post-quantum key exchange takes minutes to build")]
    let provider = rustls::crypto::ring::default_provider();
    let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider.into());
    if route.is_secure {
        tls = tls.root_certs(authorities());
    }
    // A limit on the whole call, or on finding the host, would make the client start a thread or panic.
    let config = Agent::config_builder()
        .timeout_connect(Some(timeout))
        .timeout_recv_response(Some(timeout))
        .timeout_per_read(Some(timeout))
        .timeout_per_write(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0)
        .max_idle_connections(2 * MOST_AT_ONCE)
        .max_idle_connections_per_host(2 * MOST_AT_ONCE)
        .user_agent(concat!("k2store/", env!("CARGO_PKG_VERSION")))
        .accept_encoding("identity")
        .proxy(route.may_use_proxy.then(ureq::Proxy::try_from_env).flatten())
        .tls_config(tls.build());
    config.build().new_agent()
}

/// The system's, or those of `SSL_CERT_FILE`; and those of `AWS_CA_BUNDLE`. Mozilla's serve a system that has none.
fn authorities() -> RootCerts {
    let native = rustls_native_certs::load_native_certs().certs;
    let mut all: Vec<_> = native.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    let bundle = std::env::var_os("AWS_CA_BUNDLE").and_then(|path| std::fs::read(path).ok()).unwrap_or_default();
    for item in ureq::tls::parse_pem(&bundle).map_while(Result::ok) {
        if let PemItem::Certificate(certificate) = item {
            all.push(certificate);
        }
    }
    if all.is_empty() { RootCerts::WebPki } else { RootCerts::new_with_certs(&all) }
}

fn http_error(fault: Fault) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, fault)
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (mut head, body) = self.carry(&request).map_err(http_error)?.into_parts();
        // `object_store` refuses an answer of unknown length, or with a date that it cannot parse.
        head.headers.entry(header::CONTENT_LENGTH).or_insert(HeaderValue::from(0));
        if let Some(date) = head.headers.remove(header::LAST_MODIFIED) {
            head.extensions.insert(LastModified(date));
        }
        // Nor does it take a file's name that is not ASCII.
        head.headers.remove(header::CONTENT_DISPOSITION);
        Ok(Response::from_parts(head, HttpResponseBody::new(Frames(body.into_reader()))))
    }
}

/// The header as the server wrote it.
#[derive(Clone, PartialEq)]
pub(super) struct LastModified(HeaderValue);

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Transport")
    }
}

/// A body that blocks when it is polled, which is sound because each request has its thread to itself.
struct Frames(BodyReader<'static>);

impl http_body::Body for Frames {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        let mut buffer = vec![0; FRAME_BYTES];
        Poll::Ready(loop {
            match self.0.read(&mut buffer) {
                Ok(0) => break None,
                Ok(len) => break Some(Ok(Frame::data(Bytes::from(buffer).slice(..len)))),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => break Some(Err(http_error(ureq::Error::from(cause).into()))),
            }
        })
    }
}
