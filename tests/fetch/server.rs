//! A server on loopback that stands for every host. As a proxy it answers each tunnel itself, and forwards nothing.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

const HOSTS: [&str; 7] =
    ["github.com", "api.github.com", "codeload.github.com", "gitlab.com", "git.sr.ht", "forge.test", "files.test"];

#[derive(Clone, Debug)]
pub struct Request {
    /// The host and the path.
    pub url: String,
    /// With names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

/// All that is sent before the connection is closed.
pub type Reply = Vec<u8>;

type Handler = Arc<dyn Fn(&Request) -> Reply + Send + Sync>;

#[derive(Default)]
struct State {
    /// By the start of the URL.
    routes: BTreeMap<String, Handler>,
    requests: Vec<Request>,
}

pub struct Server {
    pub address: String,
    /// As PEM.
    pub certificate: String,
    state: Arc<Mutex<State>>,
}

pub fn reply(status: u16, headers: &[(&str, &str)], body: &[u8]) -> Reply {
    let headers: String = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let head = format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n", body.len());
    [head.as_bytes(), body].concat()
}

pub fn ok(body: &[u8]) -> Reply {
    reply(200, &[], body)
}

pub fn redirect(url: &str) -> Reply {
    reply(302, &[("Location", url)], b"")
}

impl Server {
    pub fn start() -> Self {
        let identity = rcgen::generate_simple_self_signed(HOSTS.map(String::from)).unwrap();
        let key = PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
        #[expect(deprecated, reason = "it takes the provider that nixty is built with")]
        let tls = ServerConfig::builder().with_no_client_auth();
        let tls = Arc::new(tls.with_single_cert(vec![identity.cert.der().clone()], key.into()).unwrap());
        let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::default());
        let address = listener.local_addr().unwrap().to_string();
        let server = Self { address, certificate: identity.cert.pem(), state: Arc::clone(&state) };
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (tls, state) = (Arc::clone(&tls), Arc::clone(&state));
                thread::spawn(move || serve(stream, tls, &state));
            }
        });
        server
    }

    pub fn handle(&self, url: &str, handler: impl Fn(&Request) -> Reply + Send + Sync + 'static) {
        self.state.lock().unwrap().routes.insert(url.to_owned(), Arc::new(handler));
    }

    /// Gives the `replies` in turn, and then the last one again and again.
    pub fn answer<const N: usize>(&self, url: &str, replies: [Reply; N]) {
        let replies = Mutex::new(Vec::from(replies));
        self.handle(url, move |_| {
            let mut replies = replies.lock().unwrap();
            if replies.len() > 1 { replies.remove(0) } else { replies[0].clone() }
        });
    }

    /// Those since the last call, sorted by URL.
    pub fn requests(&self) -> Vec<Request> {
        let mut requests = std::mem::take(&mut self.state.lock().unwrap().requests);
        requests.sort_by_key(|request| request.url.clone());
        requests
    }

    pub fn urls(&self) -> Vec<String> {
        self.requests().into_iter().map(|request| request.url).collect()
    }
}

fn serve(mut stream: TcpStream, tls: Arc<ServerConfig>, state: &Mutex<State>) -> io::Result<()> {
    let (method, request) = read(&mut stream)?;
    if method != "CONNECT" {
        return respond(&mut stream, request, state);
    }
    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    if !request.url.ends_with(":443") {
        let (_, request) = read(&mut stream)?;
        return respond(&mut stream, request, state);
    }
    let mut stream = StreamOwned::new(ServerConnection::new(tls).unwrap(), stream);
    let (_, request) = read(&mut stream)?;
    respond(&mut stream, request, state)
}

/// The method, and the rest.
fn read(stream: &mut impl Read) -> io::Result<(String, Request)> {
    let mut stream = BufReader::new(stream);
    let lines = stream.by_ref().lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let lines = lines.collect::<io::Result<Vec<_>>>()?;
    let start: Vec<_> = lines.first().ok_or(io::ErrorKind::UnexpectedEof)?.split(' ').collect();
    let headers = lines[1..].iter().filter_map(|line| line.split_once(": "));
    let headers: BTreeMap<_, _> = headers.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body)?;
    let url = match start[1].starts_with('/') {
        true => format!("{}{}", headers["host"], start[1]),
        false => start[1].trim_start_matches("http://").to_owned(),
    };
    Ok((start[0].to_owned(), Request { url, headers, body }))
}

fn respond(stream: &mut impl Write, request: Request, state: &Mutex<State>) -> io::Result<()> {
    let handler = {
        let mut state = state.lock().unwrap();
        state.requests.push(request.clone());
        state.routes.iter().rfind(|(start, _)| request.url.starts_with(*start)).map(|(_, handler)| Arc::clone(handler))
    };
    stream.write_all(&handler.map_or_else(|| reply(404, &[], b"Not Found"), |handler| handler(&request)))?;
    stream.flush()
}
