//! Timing and printing.

use std::time::{Duration, Instant};

pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

pub fn figure(what: &str, value: f64, target: Target, detail: &str) {
    let (sign, limit, met) = match target {
        Target::AtMost(limit) => ('≤', limit, value <= limit),
        Target::AtLeast(limit) => ('≥', limit, value >= limit),
    };
    let verdict = if met { "met" } else { "MISSED" };
    println!("  {what:44} {value:8.2} {sign} {limit:<5} {verdict:7}{detail}");
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

pub fn percentile(samples: &mut [f64], percent: usize) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() - 1) * percent / 100]
}

/// Waits far longer than a test would, and looks often enough to time it.
pub fn until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(1800), "gave up");
        std::thread::sleep((started.elapsed() / 200).max(Duration::from_millis(2)));
    }
}
