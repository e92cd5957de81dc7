//! A web server on loopback, which a test can make slow or faulty. It serves as an S3 bucket too.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Self-signed, for 127.0.0.1. Its key lies beside it and guards nothing.
pub const CERTIFICATE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tls/loopback.pem");
const KEY: &[u8] = include_bytes!("../fixtures/tls/loopback.key.der");

#[derive(Clone, Debug)]
pub struct Request {
    /// From 0.
    pub number: usize,
    #[cfg_attr(windows, expect(dead_code, reason = "only the test of `fork` reads it"))]
    pub connection: usize,
    pub target: String,
    headers: HashMap<String, String>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    fn file_name(&self) -> &str {
        self.target.split('?').next().unwrap().rsplit('/').next().unwrap()
    }
}

#[derive(Clone)]
pub enum Reply {
    Right,
    /// With more headers, each ending in CR LF.
    Status(u16, String),
    /// Half of the body, and then the connection is closed.
    Cut,
    /// Half of the body, and then nothing.
    Stalled,
    Trickle,
    Silent,
    HungUp,
    IgnoringRanges,
    /// All of the file, in chunks and with no length.
    Chunked,
    /// With this in place of the `ETag` header, and no heed to `If-Match`.
    Tagged(&'static str),
    /// At most this many bytes of the range, and headers that say so.
    Short(usize),
    /// This status and body, whatever was asked for.
    Page(u16, &'static str),
    /// A bit of each page is flipped.
    Spoilt,
}

pub fn status(code: u16) -> Reply {
    Reply::Status(code, String::new())
}

type Rule = Arc<dyn Fn(&Request) -> Reply + Send + Sync>;

#[derive(Default)]
struct State {
    files: Mutex<HashMap<String, Arc<[u8]>>>,
    requests: Mutex<Vec<Request>>,
    rule: Mutex<Option<Rule>>,
    is_stopped: AtomicBool,
}

pub struct Server {
    pub root: String,
    pub port: u16,
    state: Arc<State>,
}

impl Server {
    pub fn new() -> Self {
        Self::start(None)
    }

    #[allow(deprecated)]
    pub fn with_tls() -> Self {
        let certificate = CertificateDer::from_pem_file(CERTIFICATE).unwrap();
        let config = rustls::ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        Self::start(Some(
            config.with_single_cert(vec![certificate], PrivateKeyDer::try_from(KEY).unwrap()).unwrap().into(),
        ))
    }

    fn start(tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let root = format!("{}://127.0.0.1:{port}", if tls.is_some() { "https" } else { "http" });
        let state = Arc::new(State::default());
        let shared = state.clone();
        thread::spawn(move || {
            let streams = listener.incoming().flatten().take_while(|_| !shared.is_stopped.load(Relaxed));
            for (connection, stream) in streams.enumerate() {
                let state = shared.clone();
                let tls = tls.clone().map(|config| rustls::ServerConnection::new(config).unwrap());
                let _ = stream.set_nodelay(true);
                thread::spawn(move || match tls {
                    Some(tls) => state.converse(rustls::StreamOwned::new(tls, stream), connection),
                    None => state.converse(stream, connection),
                });
            }
        });
        Self { root, port, state }
    }

    /// Serves a file under this name in any folder, and returns a URL of it.
    pub fn put(&self, name: &str, bytes: &[u8]) -> String {
        self.state.files.lock().unwrap().insert(name.into(), bytes.into());
        format!("{}/{name}", self.root)
    }

    pub fn reply(&self, rule: impl Fn(&Request) -> Reply + Send + Sync + 'static) {
        *self.state.rule.lock().unwrap() = Some(Arc::new(rule));
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.requests.lock().unwrap().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.state.is_stopped.store(true, Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

impl State {
    fn converse(&self, stream: impl Read + Write, connection: usize) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let lines = stream.by_ref().lines().map_while(Result::ok);
            let lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let Some(target) = lines.first().and_then(|line| line.split(' ').nth(1)) else { return Ok(()) };
            let headers = lines.iter().filter_map(|line| line.split_once(": "));
            let headers = headers.map(|(name, value)| (name.to_lowercase(), value.into())).collect();
            let mut requests = self.requests.lock().unwrap();
            let request = Request { number: requests.len(), connection, target: target.into(), headers };
            requests.push(request.clone());
            drop(requests);
            let rule = self.rule.lock().unwrap().clone();
            let reply = rule.map_or(Reply::Right, |rule| rule(&request));
            self.answer(&request, reply, stream.get_mut())?;
            stream.get_mut().flush()?;
        }
    }

    /// An error closes the connection.
    fn answer(&self, request: &Request, reply: Reply, out: &mut impl Write) -> io::Result<()> {
        let hang_up = || Err(io::ErrorKind::ConnectionAborted.into());
        let mut refuse = |code: u16, headers: &str| {
            // Real servers quote the request too.
            let body = &request.target;
            write!(out, "HTTP/1.1 {code} No\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
        };
        match &reply {
            Reply::Status(code, headers) => return refuse(*code, headers),
            Reply::Page(code, body) => {
                return write!(out, "HTTP/1.1 {code} -\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            }
            Reply::Silent => return self.wait_until_stopped(),
            Reply::HungUp => return hang_up(),
            _ => {}
        }
        let Some(file) = self.files.lock().unwrap().get(request.file_name()).cloned() else { return refuse(404, "") };
        let tag = format!("\"{:x}\"", crc32fast::hash(&file));
        let mut headers = match reply {
            Reply::Tagged(header) => header.into(),
            _ if request.header("if-match").is_some_and(|wanted| wanted != tag) => return refuse(412, ""),
            _ => format!("ETag: {tag}\r\n"),
        };
        let asked = request.header("range").filter(|_| !matches!(reply, Reply::IgnoringRanges | Reply::Chunked));
        let mut range = asked.map_or(0..file.len(), |asked| range_of(asked, file.len()));
        if asked.is_some() {
            if let Reply::Short(most) = reply {
                range.end = range.end.min(range.start + most);
            }
            if range.is_empty() {
                return refuse(416, "");
            }
            headers += &format!("Content-Range: bytes {}-{}/{}\r\n", range.start, range.end - 1, file.len());
        }
        let mut body = file[range].to_vec();
        write!(out, "HTTP/1.1 {} OK\r\n{headers}", if asked.is_some() { 206 } else { 200 })?;
        if matches!(reply, Reply::Chunked) {
            write!(out, "Transfer-Encoding: chunked\r\n\r\n{:x}\r\n", body.len())?;
            body.extend(b"\r\n0\r\n\r\n");
        } else {
            write!(out, "Content-Length: {}\r\n\r\n", body.len())?;
        }
        match reply {
            Reply::Cut => out.write_all(&body[..body.len() / 2]).and(hang_up()),
            Reply::Stalled => out.write_all(&body[..body.len() / 2]).and_then(|()| self.wait_until_stopped()),
            Reply::Trickle => body.chunks(1).try_for_each(|byte| {
                thread::sleep(Duration::from_millis(20));
                out.write_all(byte)
            }),
            Reply::Spoilt => {
                body.iter_mut().step_by(4096).for_each(|byte| *byte ^= 1);
                out.write_all(&body)
            }
            _ => out.write_all(&body),
        }
    }

    fn wait_until_stopped(&self) -> io::Result<()> {
        while !self.is_stopped.load(Relaxed) {
            thread::sleep(Duration::from_millis(20));
        }
        Err(io::ErrorKind::ConnectionAborted.into())
    }
}

fn range_of(header: &str, size: usize) -> std::ops::Range<usize> {
    let (first, last) = header.trim_start_matches("bytes=").split_once('-').unwrap();
    match (first.parse(), last.parse::<usize>()) {
        (Ok(first), Ok(last)) => first..size.min(last + 1),
        (Ok(first), Err(_)) => first..size,
        (Err(_), count) => size.saturating_sub(count.unwrap())..size,
    }
}
