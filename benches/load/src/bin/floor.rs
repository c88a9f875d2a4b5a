//! The least that a plugin can cost: the echo tool in bare Rust, on one thread, with no Python.

use std::io::{Read, Result, Write};
use std::net::TcpStream;

use tungstenite::Message;

/// Holds answers back until there is nothing left to read.
struct Batching(TcpStream, Vec<u8>);

impl Read for Batching {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.0.write_all(&self.1)?;
        self.1.clear();
        self.0.read(buffer)
    }
}

impl Write for Batching {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.1.write(bytes)
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

fn between<'a>(text: &'a str, start: &str, end: [char; 2]) -> Option<&'a str> {
    text.split_once(start)?.1.split(end).next()
}

fn answer(call: &str) -> Option<String> {
    let (id, text) = (between(call, r#""request_id":"#, [',', '}'])?, between(call, r#""text":"#, [',', '}'])?);
    let count = between(call, r#""count":"#, [',', '}'])?.parse::<u64>().ok()? + 1;
    Some(format!(
        r#"["1",null,"t","invoke_tool_response",{{"request_id":{id},"data":{{"text":{text},"count":{count}}}}}]"#
    ))
}

fn main() {
    let url = std::env::var("HUB_WS_URL").unwrap();
    let stream = TcpStream::connect(url.trim_start_matches("ws://")).unwrap();
    stream.set_nodelay(true).unwrap();
    let (mut socket, _) = tungstenite::client(url, Batching(stream, Vec::new())).unwrap();
    socket.send(Message::text(r#"["1","1","t","phx_join",{}]"#)).unwrap();
    while let Ok(Message::Text(call)) = socket.read() {
        if let Some(answer) = answer(&call) {
            socket.send(Message::text(answer)).unwrap();
        }
    }
}
