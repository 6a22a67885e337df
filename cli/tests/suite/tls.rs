//! `--rpc https://…`, through a proxy that ends TLS.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use vers_chain::NodeIndex;

use crate::proxy::read_body;
use crate::support::{Net, http};

/// A new authority's certificate, and a server that has one of its for `localhost`.
fn authority_and_server() -> (String, Arc<ServerConfig>) {
    let authority_key = KeyPair::generate().unwrap();
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "test authority");
    let authority = params.self_signed(&authority_key).unwrap();
    let key = KeyPair::generate().unwrap();
    let own = CertificateParams::new(["localhost".to_owned()])
        .unwrap()
        .signed_by(&key, &authority, &authority_key)
        .unwrap();
    let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
    #[allow(deprecated, reason = "it is the client's provider too")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![own.der().clone()], key)
        .unwrap();
    (authority.pem(), Arc::new(config))
}

fn pass_on(mut stream: TcpStream, config: Arc<ServerConfig>, node: SocketAddr) {
    let mut connection = ServerConnection::new(config).unwrap();
    // A client that does not trust the certificate hangs up.
    if connection.complete_io(&mut stream).is_ok() {
        let mut stream = StreamOwned::new(connection, stream);
        let answer = http(node, "POST /", &read_body(&mut stream).to_string());
        stream.write_all(answer.as_bytes()).unwrap();
        stream.conn.send_close_notify();
        stream.flush().unwrap();
    }
}

#[test]
fn send_works_through_a_tls_proxy_whose_authority_is_trusted() {
    let net = Net::start(4, 1, |_| ());
    let shell = &net.shell;
    let node = net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc;
    let (authority, config) = authority_and_server();
    shell.write("ca.pem", authority);
    shell.write("other.pem", authority_and_server().0);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let is_over = Arc::new(AtomicBool::new(false));
    let seen_over = Arc::clone(&is_over);
    let proxy = thread::spawn(move || {
        for stream in listener.incoming().take_while(|_| !seen_over.load(Ordering::SeqCst)) {
            pass_on(stream.unwrap(), Arc::clone(&config), node);
        }
    });

    let pay =
        format!("send --from 0.0 --to 0.1 --amount 7 --rpc https://localhost:{}", address.port());
    shell.refuses(1, &pay, "cannot reach a node");
    shell.refuses(1, &format!("{pay} --ca-cert other.pem"), "invalid peer certificate");
    shell.refuses(
        1,
        &format!("status --rpc https://{address} --ca-cert ca.pem"),
        "not valid for name",
    );
    shell.refuses(2, &format!("{pay} --ca-cert net/genesis.json"), "holds no certificate");
    shell.text(&format!("{pay} --ca-cert ca.pem"));
    // This variable names the system's roots.
    assert!(shell.command(&pay).env("SSL_CERT_FILE", "ca.pem").output().unwrap().status.success());
    assert_eq!(shell.json("account 0.0 --dir net --node 0")["nonce"], "2");

    is_over.store(true, Ordering::SeqCst);
    TcpStream::connect(address).unwrap();
    proxy.join().unwrap();
}
