//! Serves HTTP on connections that end when their client stalls.
//!
//! actix times only the head of a connection's first request. A client could keep its connection for ever by stopping
//! in a later head, or by not reading.

use crate::limits::{CONNECTIONS, PATIENCE};
use actix_http::{HttpService, Request, Response, body::MessageBody};
use actix_server::Server;
use actix_service::{IntoServiceFactory, ServiceFactory, ServiceFactoryExt, fn_service, map_config};
use actix_web::dev::AppConfig;
use socket2::{Domain, SockRef, Socket, Type};
use std::{
    cell::Cell,
    fmt::Debug,
    io,
    net::{SocketAddr, TcpListener},
    pin::Pin,
    rc::Rc,
    task::{Context, Poll},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, Sleep, sleep},
};

const BACKLOG: i32 = 1024;
/// Left to itself the kernel holds megabytes for a reader that has stopped, which hides that it has.
const SEND_BUFFER_BYTES: usize = 128 << 10;
const LINGER: Duration = Duration::from_secs(1);

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

pub fn serve<A, S, B>(listener: TcpListener, app: impl Fn() -> A + Send + Clone + 'static) -> io::Result<Server>
where
    A: IntoServiceFactory<S, Request>,
    S: ServiceFactory<Request, Config = AppConfig, Error = actix_web::Error> + 'static,
    S::InitError: Debug,
    S::Response: Into<Response<B>>,
    B: MessageBody + 'static,
{
    let service = move || {
        let http = HttpService::build()
            .client_request_timeout(PATIENCE)
            .client_disconnect_timeout(LINGER)
            .on_connect_ext(|connection: &Connection, data| _ = data.insert(connection.turn.clone()))
            .h1(map_config(app().into_factory().map_err(|error| error.error_response()), |()| AppConfig::default()));
        let accept = async |socket: TcpStream| {
            let peer = socket.peer_addr().ok();
            Ok((Connection::new(socket), peer))
        };
        fn_service(accept).and_then(http)
    };
    let server = Server::build().workers(1).max_concurrent_connections(CONNECTIONS).disable_signals();
    Ok(server.listen("gateway", listener, service)?.run())
}

/// Whose turn it is on a connection. Handlers find it in the connection's data.
#[derive(Clone)]
pub struct Turn(Rc<TurnState>);

struct TurnState {
    /// How many [`Serving`] guards there are. With none, it is the client's turn.
    serving: Cell<usize>,
    clients_since: Cell<Instant>,
}

/// While this lives, the client is not expected to send another request.
pub struct Serving(Turn);

impl Turn {
    pub fn serve(&self) -> Serving {
        self.0.serving.set(self.0.serving.get() + 1);
        Serving(self.clone())
    }

    fn restart_clock(&self) {
        self.0.clients_since.set(Instant::now());
    }

    fn deadline(&self) -> Instant {
        let since = if self.0.serving.get() > 0 { Instant::now() } else { self.0.clients_since.get() };
        since + PATIENCE
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let Turn(state) = &self.0;
        state.serving.set(state.serving.get() - 1);
        self.0.restart_clock();
    }
}

struct Connection {
    socket: TcpStream,
    turn: Turn,
    read_timer: Pin<Box<Sleep>>,
    /// Runs while the socket takes no more.
    write_timer: Option<Pin<Box<Sleep>>>,
}

impl Connection {
    fn new(socket: TcpStream) -> Self {
        // A socket that refuses an option is already broken, and its first read says so.
        let options = SockRef::from(&socket);
        let _ = options.set_tcp_nodelay(true);
        let _ = options.set_send_buffer_size(SEND_BUFFER_BYTES);
        // A client that has left the network acknowledges nothing, and TCP would try for a quarter of an hour.
        #[cfg(target_os = "linux")]
        let _ = options.set_tcp_user_timeout(Some(2 * PATIENCE));
        let turn = Turn(Rc::new(TurnState { serving: Cell::new(0), clients_since: Cell::new(Instant::now()) }));
        Self { socket, turn, read_timer: Box::pin(sleep(PATIENCE)), write_timer: None }
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let deadline = self.turn.deadline();
        self.read_timer.as_mut().reset(deadline);
        if self.read_timer.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write(cx, bytes) {
            self.write_timer = None;
            self.turn.restart_clock();
            return Poll::Ready(written);
        }
        let timer = self.write_timer.get_or_insert_with(|| Box::pin(sleep(PATIENCE)));
        timer.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
