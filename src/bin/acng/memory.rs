//! An allocator that ends the program with a message when memory runs out, where Rust would abort or Linux would kill it.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Smaller blocks are too many to count without slowing every thread.
const SMALLEST_COUNTED: usize = 1 << 16;

static HELD: AtomicUsize = AtomicUsize::new(0);
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Linux grants more than it has, and kills the program once that is used. So the limit has to be looked up.
pub fn find_limit() {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let info = read("/proc/meminfo");
    let bytes = |name: &str| {
        let kibibytes =
            info.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<usize>().ok());
        kibibytes.map(|kibibytes| kibibytes.saturating_mul(1024))
    };
    let containers = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limits = containers.into_iter().filter_map(|path| read(path).trim().parse().ok()).chain(bytes("MemTotal:"));
    LIMIT.store(limits.min().unwrap_or(usize::MAX).saturating_add(bytes("SwapTotal:").unwrap_or(0)), Relaxed);
}

/// Makes glibc hand each large block back as soon as it is freed. Otherwise it keeps about as much again as is in use.
pub fn keep_nothing_freed() {
    // SAFETY: it only sets a number, under the allocator's own lock.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
    }
}

fn counted(size: usize) -> usize {
    if size < SMALLEST_COUNTED { 0 } else { size }
}

fn grant(size: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    if counted(size) > 0 && HELD.fetch_add(size, Relaxed).saturating_add(size) > LIMIT.load(Relaxed) {
        give_up();
    }
    Some(allocate()).filter(|block| !block.is_null()).unwrap_or_else(|| give_up())
}

fn release(size: usize) {
    if counted(size) > 0 {
        HELD.fetch_sub(size, Relaxed);
    }
}

#[cold]
fn give_up() -> ! {
    static IS_ENDING: AtomicBool = AtomicBool::new(false);
    // Another thread is already saying it.
    while IS_ENDING.swap(true, Relaxed) {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    let megabytes = HELD.load(Relaxed).div_ceil(1_000_000).max(1);
    let _ = writeln!(std::io::stderr(), "error: out of memory: this needs at least {megabytes} MB");
    std::process::exit(1)
}

// SAFETY: every call goes to the system's allocator unchanged, and none unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `alloc`.
        grant(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `alloc_zeroed`.
        grant(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        release(layout.size());
        // SAFETY: the caller keeps the contract of `realloc`, and the block came from the system.
        grant(size, || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        release(layout.size());
        // SAFETY: the caller keeps the contract of `dealloc`, and the block came from the system.
        unsafe { System.dealloc(block, layout) }
    }
}
