//! A Hub that only makes load: `hub COMMAND...` starts a plugin, reads a plan from standard input, and prints figures.
//!
//! The plan has `tool`, `parameters` (a list, used in turn), `in_flight`, `idle_seconds`, and `seconds` or `calls`.
//! Memory and CPU time are read from Linux's /proc.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Message, Utf8Bytes, WebSocket};

const PATIENCE: Duration = Duration::from_secs(600);

struct Plugin(Child);

impl Plugin {
    fn megabytes(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let kilobytes = status.lines().find_map(|line| line.strip_prefix(field)?.trim().strip_suffix(" kB"));
        kilobytes.unwrap().parse::<f64>().unwrap() / 1024.0
    }

    /// Of the threads that are alive.
    fn cpu_milliseconds(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap();
        let statistics =
            threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        statistics.map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e6).sum()
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Channel {
    socket: WebSocket<TcpStream>,
    /// The parts of a call's frame before and after its request id.
    head: String,
    tails: Vec<String>,
    sent_at: Vec<Instant>,
}

impl Channel {
    fn join(stream: TcpStream, plan: &Value) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let config = WebSocketConfig::default().max_frame_size(None).max_message_size(None);
        let mut socket = tungstenite::accept_with_config(stream, Some(config)).unwrap();
        let join = socket.read().unwrap().into_text().unwrap();
        let join = acknowledge(&mut socket, &join);
        let head = format!(r#"[{},null,{},"invoke_tool",{{"request_id":""#, join[0], join[2]);
        let tail = |parameters| {
            format!(
                r#"","tool_name":{},"parameters":{parameters},"credentials":{}}}]"#,
                plan["tool"], plan["credentials"]
            )
        };
        Self {
            socket,
            head,
            tails: plan["parameters"].as_array().unwrap().iter().map(tail).collect(),
            sent_at: Vec::new(),
        }
    }

    fn send(&mut self, calls: usize) {
        for _ in 0..calls {
            let id = self.sent_at.len();
            self.sent_at.push(Instant::now());
            self.socket
                .write(Message::text(format!("{}{id}{}", self.head, self.tails[id % self.tails.len()])))
                .unwrap();
        }
        self.socket.flush().unwrap();
    }

    /// The next answer, and its latency in microseconds.
    fn receive(&mut self) -> (Utf8Bytes, f64) {
        loop {
            let text = self.socket.read().unwrap().into_text().unwrap();
            match text.split_once(r#""invoke_tool_response",{"request_id":""#) {
                Some((_, rest)) => {
                    let id: usize = rest.split('"').next().unwrap().parse().unwrap();
                    return (text, self.sent_at[id].elapsed().as_secs_f64() * 1e6);
                }
                None => drop(acknowledge(&mut self.socket, &text)),
            }
        }
    }
}

fn acknowledge(socket: &mut WebSocket<TcpStream>, text: &str) -> Value {
    let frame: Value = serde_json::from_str(text).unwrap();
    assert!(frame[3] == "phx_join" || frame[3] == "heartbeat", "{text}");
    let reply = json!([frame[0], frame[1], frame[2], "phx_reply", {"status": "ok", "response": {}}]);
    socket.send(Message::text(reply.to_string())).unwrap();
    frame
}

fn accept(listener: &TcpListener, plugin: &mut Plugin) -> TcpStream {
    listener.set_nonblocking(true).unwrap();
    loop {
        match listener.accept() {
            Ok((stream, _)) => return stream,
            Err(_) => assert!(plugin.0.try_wait().unwrap().is_none(), "the plugin ended before it connected"),
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn main() {
    let plan: Value = serde_json::from_reader(std::io::stdin().lock()).unwrap();
    let number = |key: &str| plan[key].as_f64().unwrap_or(f64::INFINITY);
    let (listener, launched) = (TcpListener::bind("127.0.0.1:0").unwrap(), Instant::now());
    let mut command = Command::new(std::env::args().nth(1).unwrap());
    command.args(std::env::args().skip(2)).stdout(Stdio::null()).env("HUB_MODE", "release");
    let mut plugin =
        Plugin(command.env("HUB_WS_URL", format!("ws://{}", listener.local_addr().unwrap())).spawn().unwrap());
    let stream = accept(&listener, &mut plugin);
    let join_ms = launched.elapsed().as_secs_f64() * 1e3;
    let mut channel = Channel::join(stream, &plan);

    channel.send(1);
    let first: Value = serde_json::from_str(&channel.receive().0).unwrap();
    let idle = Duration::from_secs_f64(number("idle_seconds") / 2.0);
    std::thread::sleep(idle);
    let (idle_mb, cpu_before) = (plugin.megabytes("VmRSS:"), plugin.cpu_milliseconds());
    std::thread::sleep(idle);
    let idle_cpu_ms = plugin.cpu_milliseconds() - cpu_before;

    // The window is topped up a quarter at a time, so that writing frames is not what is measured.
    let (window, seconds, calls) = (number("in_flight") as usize, number("seconds"), number("calls"));
    let (step, started, mut latencies, mut warm_mb) = (window.div_ceil(4), Instant::now(), Vec::new(), None);
    channel.send(window - step);
    while started.elapsed().as_secs_f64() < seconds && (latencies.len() as f64) < calls {
        channel.send(step);
        latencies.extend((0..step).map(|_| channel.receive().1));
        if latencies.len() as f64 > calls / 10.0 {
            warm_mb.get_or_insert_with(|| plugin.megabytes("VmRSS:"));
        }
    }
    latencies.extend((step..window).map(|_| channel.receive().1));
    let per_second = latencies.len() as f64 / started.elapsed().as_secs_f64();
    latencies.sort_by(f64::total_cmp);
    let figures = json!({
        "per_second": per_second,
        "p50_us": latencies[latencies.len() / 2],
        "p99_us": latencies[latencies.len() * 99 / 100],
        "join_ms": join_ms,
        "idle_mb": idle_mb,
        "idle_cpu_ms": idle_cpu_ms,
        "warm_mb": warm_mb.unwrap_or(idle_mb),
        "end_mb": plugin.megabytes("VmRSS:"),
        "peak_mb": plugin.megabytes("VmHWM:"),
    });
    println!("{}", json!({"figures": figures, "first": first[4]["data"]}));
}
