//! Calls `echo_text` for some seconds, and prints the calls a second.
//!
//! `caller SECONDS IN_FLIGHT http ADDRESS [?QUERY]` calls a server, and `caller SECONDS IN_FLIGHT stdio COMMAND...`
//! starts one.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const PARAMETERS: &str = r#"{"text":"hello","times":2}"#;
const ANSWER: &str = "hellohello";
const WARM_UP: Duration = Duration::from_millis(300);

/// `round_trip` takes one answer and sends one call.
fn per_second(seconds: f64, mut round_trip: impl FnMut(usize)) -> f64 {
    let mut turn = 0;
    let mut count_for = |time: Duration| {
        let (started, first) = (Instant::now(), turn);
        while started.elapsed() < time {
            round_trip(turn);
            turn += 1;
        }
        (turn - first) as f64 / started.elapsed().as_secs_f64()
    };
    count_for(WARM_UP);
    count_for(Duration::from_secs_f64(seconds))
}

fn over_http(seconds: f64, in_flight: usize, address: &str, query: &str) -> f64 {
    let head = format!("POST /tools/echo_text{query} HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json");
    let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{PARAMETERS}", PARAMETERS.len());
    let mut connections: Vec<_> = (0..in_flight).map(|_| TcpStream::connect(address).unwrap()).collect();
    for connection in &mut connections {
        connection.set_nodelay(true).unwrap();
        connection.write_all(request.as_bytes()).unwrap();
    }
    let mut buffer = [0; 4096];
    per_second(seconds, |turn| {
        let connection = &mut connections[turn % in_flight];
        let mut size = 0;
        while !buffer[..size].ends_with(b"}") {
            let more = connection.read(&mut buffer[size..]).unwrap();
            assert!(more > 0, "the server closed the connection");
            size += more;
        }
        let response = std::str::from_utf8(&buffer[..size]).unwrap();
        assert!(response.starts_with("HTTP/1.1 200") && response.contains(ANSWER), "{response}");
        connection.write_all(request.as_bytes()).unwrap();
    })
}

fn over_stdio(seconds: f64, in_flight: usize, command: &[String]) -> f64 {
    let mut server =
        Command::new(&command[0]).args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut output) = (server.stdin.take().unwrap(), BufReader::new(server.stdout.take().unwrap()));
    let mut send =
        |members: String| input.write_all(format!("{{\"jsonrpc\":\"2.0\",{members}}}\n").as_bytes()).unwrap();
    let call =
        |id| format!(r#""id":{id},"method":"tools/call","params":{{"name":"echo_text","arguments":{PARAMETERS}}}"#);
    let client = r#""protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"caller","version":"1"}"#;
    let mut line = String::new();
    send(format!(r#""id":"first","method":"initialize","params":{{{client}}}"#));
    output.read_line(&mut line).unwrap();
    send(r#""method":"notifications/initialized""#.into());
    (0..in_flight).for_each(|id| send(call(id)));
    let rate = per_second(seconds, |turn| {
        line.clear();
        output.read_line(&mut line).unwrap();
        assert!(line.contains(ANSWER), "{line}");
        send(call(in_flight + turn));
    });
    server.kill().unwrap();
    server.wait().unwrap();
    rate
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (seconds, in_flight) = (arguments[0].parse().unwrap(), arguments[1].parse().unwrap());
    let rate = match &*arguments[2] {
        "http" => over_http(seconds, in_flight, &arguments[3], arguments.get(4).map_or("", String::as_str)),
        _ => over_stdio(seconds, in_flight, &arguments[3..]),
    };
    println!("{rate}");
}
