//! Any text from the Hub, from the frame parser through the channel to the routing of a call.

#![no_main]

use std::time::{Duration, Instant};

use atomemo_core::calls::Fault;
use atomemo_core::json::{check_strict, pick_members};
use atomemo_core::phoenix::{Channel, ChannelOptions, Frame};
use atomemo_core::transport::{Inbound, read_call};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (now, minute) = (Instant::now(), Duration::from_secs(60));
    let options =
        ChannelOptions { topic: "t".into(), heartbeat_interval: minute, join_timeout: minute, jitter_seed: 1 };
    let mut channel = Channel::new(options, now);
    channel.handle_connected(now);
    for frame in text.lines().filter_map(Frame::parse) {
        channel.handle_frame(now, &frame);
        while channel.poll_transmit(now).is_some() || channel.poll_event().is_some() {}
        let answer = match read_call(&frame.event, frame.payload, 1000) {
            Inbound::Call(request) => Fault::new("code", request.member("parameters")).to_json(request.id_json()),
            Inbound::Refused(answer, _) => String::from_utf8(answer.payload).unwrap(),
            Inbound::NotACall => continue,
        };
        assert_eq!(check_strict(&answer), Ok(()), "it would close the socket");
        if let Ok(Value::Object(members)) = serde_json::from_str(frame.payload) {
            let ([parameters], is_whole) = pick_members(frame.payload, ["parameters"]);
            assert_eq!((parameters.is_some(), is_whole), (members.contains_key("parameters"), true));
        }
    }
});
