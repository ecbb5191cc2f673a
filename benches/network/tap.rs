//! The latency that the tap adds: the same requests go straight to a server and through the tap, by turns.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::support::{Sandbox, line, wait_for, wait_until};

const REQUESTS: usize = 10_000;
const WARM_UP: usize = 200;
/// Between requests, so that each finds errd's threads asleep as real traffic does.
const PAUSE: Duration = Duration::from_micros(500);
const REQUEST: &[u8] = b"GET /v1/jobs/7 HTTP/1.1\r\nhost: localhost\r\naccept: application/json\r\n\r\n";

pub fn run() {
    println!("Tap, {REQUESTS} requests on one kept-alive connection each way, in microseconds");
    println!(
        "{:<22} {:>10} {:>10} {:>10} {:>10}",
        "answers", "direct p50", "direct p99", "added p50", "added p99"
    );
    for (name, status, copies) in
        [("200, passed", "200 OK", 0), ("404, copied and stored", "404 Not Found", WARM_UP + REQUESTS)]
    {
        let body = line("20261220100000000000AB12CD34EF5678");
        let answer = format!(
            "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        let sandbox = Sandbox::new();
        let upstream = serve(answer.clone());
        let daemon = crate::start(&sandbox, &["--tap", &format!("127.0.0.1:0=http://{upstream}")]);
        let tap = wait_for("the tap", || {
            Some(daemon.log().split_once("tapping at http://")?.1.split_once(' ')?.0.to_owned())
        });

        let [direct, tapped] = measure([upstream, tap], &answer);
        let added = [tapped[0] - direct[0], tapped[1] - direct[1]];
        wait_until("every copy", || daemon.metric("errd_records_total", &[]) == Some(copies as f64));
        println!("{name:<22} {:>10} {:>10} {:>10} {:>10}", direct[0], direct[1], added[0], added[1]);
    }
}

/// Each address's median and 99th percentile.
fn measure(addresses: [String; 2], answer: &str) -> [[i64; 2]; 2] {
    let mut ways = addresses.map(|address| (TcpStream::connect(address).unwrap(), Vec::new()));
    let mut received = vec![0; answer.len()];
    for _ in 0..WARM_UP + REQUESTS {
        for (stream, times) in &mut ways {
            std::thread::sleep(PAUSE);
            let start = Instant::now();
            stream.write_all(REQUEST).unwrap();
            stream.read_exact(&mut received).unwrap();
            times.push(start.elapsed().as_micros() as i64);
            assert_eq!(received, answer.as_bytes());
        }
    }
    ways.map(|(_, mut times)| {
        let times = &mut times[WARM_UP..];
        times.sort_unstable();
        [times[REQUESTS / 2], times[REQUESTS * 99 / 100]]
    })
}

/// Gives every request this answer, and returns the address.
fn serve(answer: String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let answer = answer.clone();
            std::thread::spawn(move || {
                while stream.read_exact(&mut [0; REQUEST.len()]).is_ok() {
                    stream.write_all(answer.as_bytes()).unwrap();
                }
            });
        }
    });
    address
}
