//! Posts its standard input to a server for some seconds, and prints the calls and the seconds that they took.
//!
//! `poster SECONDS CONNECTIONS ADDRESS PATH`. Each connection has a thread, so a slow answer holds up no other.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

fn read_answer(connection: &mut BufReader<TcpStream>) {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert!(connection.read_line(&mut head).unwrap() > 0, "the server closed the connection");
    }
    let head = head.to_ascii_lowercase();
    let length = head.lines().find_map(|line| line.strip_prefix("content-length:")).expect("an answer has a length");
    let mut body = vec![0; length.trim().parse().unwrap()];
    connection.read_exact(&mut body).unwrap();
    assert!(head.starts_with("http/1.1 200"), "{head}{}", String::from_utf8_lossy(&body));
}

fn calls_until(end: Instant, address: &str, request: &str) -> usize {
    let mut connection = BufReader::new(TcpStream::connect(address).unwrap());
    connection.get_ref().set_nodelay(true).unwrap();
    let mut calls = 0;
    while Instant::now() < end {
        connection.get_mut().write_all(request.as_bytes()).unwrap();
        read_answer(&mut connection);
        calls += 1;
    }
    calls
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [seconds, connections, address, path] = &arguments[..] else { panic!("it takes four arguments") };
    let body = std::io::read_to_string(std::io::stdin()).unwrap();
    let head = format!("POST {path} HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json");
    let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let started = Instant::now();
    let end = started + Duration::from_secs_f64(seconds.parse().unwrap());
    let calls: usize = std::thread::scope(|scope| {
        let call = || calls_until(end, address, &request);
        let callers: Vec<_> = (0..connections.parse::<usize>().unwrap()).map(|_| scope.spawn(call)).collect();
        callers.into_iter().map(|caller| caller.join().unwrap()).sum()
    });
    println!("{calls} {}", started.elapsed().as_secs_f64());
}
