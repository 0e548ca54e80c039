//! The `acng` program, as a user runs it.

use crate::common::*;
use alpha_cng::Metric;
use serde_json::Value;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

const PROGRAM: &str = env!("CARGO_BIN_EXE_acng");

/// A folder with `base.fvecs`, `queries.fvecs` and `index`.
struct Shell {
    folder: tempfile::TempDir,
    rows: Rows,
    queries: Rows,
}

impl Shell {
    fn new() -> Self {
        let shell =
            Self { folder: tempfile::tempdir().unwrap(), rows: gaussian(600, 8, 1), queries: gaussian(20, 8, 2) };
        shell.write("base.fvecs", &shell.rows);
        shell.write("queries.fvecs", &shell.queries);
        shell.ok("build base.fvecs -o index");
        shell
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, rows: &Rows) {
        let words =
            rows.iter().flat_map(|row| [row.len() as u32].into_iter().chain(row.iter().map(|value| value.to_bits())));
        std::fs::write(self.path(name), Vec::from_iter(words.flat_map(u32::to_le_bytes))).unwrap();
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(line.split(' ')).current_dir(self.folder.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn ok(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        assert!(status.success(), "{line}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    fn error(&self, line: &str) -> String {
        let Output { status, stderr, .. } = self.command(line).output().unwrap();
        assert_eq!(status.code(), Some(1), "{line}");
        String::from_utf8(stderr).unwrap()
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }
}

#[test]
fn small_updates_are_logged_and_every_command_sees_them() {
    let shell = Shell::new();
    let (before, points) = (shell.read("index"), |name| shell.json(&format!("info {name} --json"))["points"].clone());
    shell.write("one.fvecs", &shell.queries[..1].to_vec());
    std::fs::write(shell.path("ids"), "3\n4\n").unwrap();
    shell.ok("insert index one.fvecs");
    shell.ok("remove index ids");
    assert!(shell.read("index") == before && points("index") == 599);
    for flag in ["", " --mmap"] {
        assert_eq!(shell.ok(&format!("search index one.fvecs -k 1{flag}")), "0\t600\t0\n");
    }
    shell.ok("merge index index -o both");
    shell.ok("build index -o paged --disk");
    assert!(points("both") == 1198 && points("paged") == 599);

    let writer = alpha_cng::DurableWriter::open(shell.path("index")).unwrap();
    for line in ["insert index one.fvecs", "build base.fvecs -o index"] {
        assert!(shell.error(line).contains("open in a durable writer"));
    }
    drop(writer);
    shell.ok("insert index one.fvecs --save");
    assert!(!shell.path("index.wal").exists() && points("index") == 600);

    // A list of no ids erases what an earlier removal has only logged.
    std::fs::write(shell.path("ids"), "5").and(std::fs::write(shell.path("none"), "")).unwrap();
    let before = shell.read("index").len();
    shell.ok("remove index ids");
    shell.ok("remove index none --save");
    assert!(!shell.path("index.wal").exists() && shell.read("index").len() < before && points("index") == 599);
}

#[test]
fn search_prints_the_true_neighbours_in_every_mode() {
    let shell = Shell::new();
    let table = shell.ok("search index queries.fvecs -k 3");
    let expected = shell.queries.iter().enumerate().flat_map(|(at, query)| {
        brute_force(Metric::Euclidean, &shell.rows, query, |_| true).into_iter().take(3).map(move |near| (at, near))
    });
    assert_eq!(table.lines().count(), 60);
    for (line, (query, (distance, id))) in table.lines().zip(expected) {
        let printed: f64 = line.strip_prefix(&format!("{query}\t{id}\t")).expect(line).parse().unwrap();
        assert!((printed - distance).abs() < 1e-5);
    }
    assert_eq!(shell.ok("search index queries.fvecs -k 3 --one-by-one --mmap --threads 1"), table);

    let stats = shell.json("search index queries.fvecs -k 3 -o found.ivecs --stats");
    assert!(["seconds", "distances", "hops"].iter().all(|field| stats[field].as_f64().unwrap() > 0.0));
    shell.ok("truth base.fvecs queries.fvecs -k 3 -o truth.ivecs");
    assert_eq!(shell.read("found.ivecs"), shell.read("truth.ivecs"));

    std::fs::write(shell.path("ids"), "\u{feff}7\r\n\r\n").unwrap();
    shell.ok("search index queries.fvecs -k 2 --allow ids -o found.ivecs");
    assert_eq!(shell.read("found.ivecs")[..12], [2, 7, -1].map(i32::to_le_bytes).concat());
    std::fs::write(shell.path("groups"), "one\n".repeat(599) + "other\n").unwrap();
    let grouped = shell.ok("search index queries.fvecs -k 3 --groups groups");
    assert!(grouped.lines().count() == 40 && grouped.contains("\t599\t"));
    assert_eq!(shell.ok("search index base.fvecs --radius 0").lines().count(), 600);
}

#[test]
fn a_recall_sample_queries_and_lean_are_options() {
    let shell = Shell::new();
    shell.ok("build base.fvecs -o shaped --metric ip --sample-queries queries.fvecs --lean");
    let info = shell.json("info shaped --json");
    assert!(info["sample_queries"] == 20 && info["sketch_bits"] == 0 && info["expected_recall"].as_f64() > Some(0.9));
    let distances = |recall: &str| {
        shell.json(&format!("search index queries.fvecs -k 5 --stats --recall {recall}"))["distances"].as_f64().unwrap()
    };
    assert!(distances("0.5") < distances("0.999") && distances("1") == 600.0);
    let both = shell.command("search index queries.fvecs -k 5 --recall 0.9 --beam 9").output().unwrap();
    assert_eq!(both.status.code(), Some(2));
}

#[test]
fn updates_at_the_same_time_lose_nothing() {
    let shell = Shell::new();
    let children = [(); 6].map(|()| shell.command("insert index queries.fvecs").spawn().unwrap());
    assert!(children.map(|mut child| child.wait().unwrap()).iter().all(|status| status.success()));
    std::fs::write(shell.path("ids"), "0\n719\n").unwrap();
    shell.ok("remove index ids");
    let info = shell.json("info index --json");
    assert_eq!((&info["points"], &info["unreachable"], &info["metric"]), (&718.into(), &0.into(), &"l2".into()));
}

#[test]
#[cfg(unix)]
fn a_full_disk_or_a_kill_during_save_leaves_the_old_file() {
    let shell = Shell::new();
    let before = shell.read("index");
    // Past the size limit a write kills the process, or fails as on a full disk if that signal is ignored.
    for (trap, code) in [("trap '' XFSZ;", Some(1)), ("", None)] {
        let script = format!("{trap} ulimit -c 0; ulimit -f 8; exec \"$0\" insert index queries.fvecs");
        let output =
            Command::new("sh").args(["-c", &script, PROGRAM]).current_dir(shell.folder.path()).output().unwrap();
        assert_eq!(output.status.code(), code);
        assert!(shell.read("index") == before);
        assert!(!cfg!(target_os = "linux") || shell.folder.path().read_dir().unwrap().count() == 3, "a draft is left");
    }
}

#[test]
fn bad_input_gets_one_message_and_changes_nothing() {
    let shell = Shell::new();
    let before = [shell.read("index"), shell.read("base.fvecs")];
    shell.write("nan.fvecs", &vec![vec![1.0; 8], vec![f32::NAN; 8]]);
    shell.write("short.fvecs", &vec![vec![1.0; 5]]);
    std::fs::write(shell.path("ids"), "3\n900\n").unwrap();
    for (line, code, words) in [
        ("build nan.fvecs -o index", 1, "nan.fvecs: row 1: column 0 is NaN"),
        ("insert index nan.fvecs", 1, "error: nan.fvecs: row 1"),
        ("search index nan.fvecs -k 1 --one-by-one", 1, "nan.fvecs: row 1"),
        ("search index short.fvecs -k 1", 1, "short.fvecs: expected 8 dimensions, found 5"),
        ("remove index ids", 1, "ids: there is no point with id 900"),
        ("info base.fvecs", 1, "base.fvecs: this is not an alpha-cng index"),
        ("insert missing queries.fvecs", 1, "error: missing: "),
        ("build base.fvecs -o base.fvecs", 1, "would be overwritten"),
        ("build base.fvecs -o nowhere/index", 1, "folder does not exist"),
        ("build base.fvecs -o index --alpha -1", 1, "alpha must be"),
        ("build base.fvecs -o index --graph tree", 2, "must be one of cng"),
        ("search index queries.fvecs --column a", 1, "fvecs has no columns"),
        ("eval index", 2, "QUERIES"),
    ] {
        let output = shell.command(line).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(code) && message.contains(words) && output.stdout.is_empty(),
            "{line}: {message}"
        );
        assert!(code == 2 || message.lines().count() == 1);
    }
    assert!([shell.read("index"), shell.read("base.fvecs")] == before);
}

#[test]
fn keys_stand_in_for_ids() {
    let shell = Shell::new();
    let put = |name: &str, text: &str| std::fs::write(shell.path(name), text).unwrap();
    put("keys", &String::from_iter((0..600).map(|row| format!(" é {row}\r\n"))));
    shell.ok("build base.fvecs -o index --keys keys");
    shell.write("two.fvecs", &shell.queries[..2].to_vec());
    put("keys", " é 7\n=new\n");
    shell.ok("insert index two.fvecs --keys keys");
    assert_eq!(shell.ok("search index two.fvecs -k 1"), "0\t é 7\t0\n1\t=new\t0\n");
    assert_eq!(shell.ok("search index two.fvecs -k 5 --allow keys").lines().count(), 4);
    shell.ok("search index two.fvecs -k 1 -o found.ivecs");
    assert_eq!(shell.read("found.ivecs"), [1, 7, 1, 600].map(i32::to_le_bytes).concat());
    shell.ok("remove index keys");
    assert_eq!(shell.json("info index --json")["points"], 599);
    assert!(shell.ok("knn index -k 1").starts_with(" é 0\t é "));
    shell.ok("knn index -k 3 -o graph.ivecs");
    assert_eq!(shell.read("graph.ivecs").len(), 599 * 16);
}

#[test]
fn an_output_has_the_format_of_its_name() {
    let shell = Shell::new();
    let read = |name: &str| alpha_cng::io::Reader::new().truth(shell.path(name)).unwrap();
    shell.ok("truth base.fvecs queries.fvecs --metric EUCLIDEAN -o truth");
    for name in ["found.csv", "found.TSV", "found.npy", "found.ibin"] {
        shell.ok(&format!("search index queries.fvecs --recall 1 -o {name}"));
        assert_eq!(
            read(name),
            alpha_cng::io::Reader::new().format("ivecs".parse().unwrap()).truth(shell.path("truth")).unwrap()
        );
    }
    std::fs::write(shell.path("keys"), "=1+1\n007\na,\"b\"\n12\n").unwrap();
    std::fs::write(shell.path("line.txt"), "10\n20\n30\n40\n").unwrap();
    shell.ok("build line.txt -o index --keys keys");
    shell.ok("search index line.txt --rows 1 -k 5 -o found.csv");
    assert_eq!(shell.read("found.csv"), b"'=1+1,'007,\"a,\"\"b\"\"\",12,\n");
}

#[test]
#[cfg(target_os = "linux")]
fn too_little_memory_ends_with_the_size_needed() {
    let shell = Shell::new();
    shell.write("many.fvecs", &gaussian(200_000, 8, 3));
    for line in ["build many.fvecs -o index --max-degree 4096", "search index many.fvecs -k 600"] {
        let script = format!("ulimit -v 600000; exec \"$0\" {line} --threads 1");
        let output =
            Command::new("sh").args(["-c", &script, PROGRAM]).current_dir(shell.folder.path()).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && message.contains("out of memory: this needs at least"), "{message}");
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let shell = Shell::new();
    let mut child = shell.command("search index base.fvecs -k 100").spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());

    // An index that is cut short is a failure.
    let mut child = shell.command("build base.fvecs -o /dev/stdout").spawn().unwrap();
    drop(child.stdout.take());
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn experiments_report_and_plot() {
    let shell = Shell::new();
    let eval = shell.json("eval index queries.fvecs --json --plot eval.svg");
    assert!(eval["smallest_beam"]["recall"].as_f64().unwrap() >= 0.99);
    let compared =
        shell.json("compare base.fvecs queries.fvecs --graphs cng,hnsw --max-degree 6 --json --plot compare.svg");
    assert_eq!(
        (&compared["graphs"][0]["graph"], &compared["graphs"][1]["speed_up"]["hops"]),
        (&"cng".into(), &1.0.into())
    );
    assert!(String::from_utf8(shell.read("compare.svg")).unwrap().contains("hnsw"));
    assert!(shell.ok("tune base.fvecs queries.fvecs").contains("Build with --tau"));
    assert!(shell.ok("demo").contains("recall"));
}

#[test]
fn graphs_are_compared_at_one_recall_or_not_at_all() {
    let shell = Shell::new();
    shell.write("many.fvecs", &gaussian(200, 8, 3));
    let compare = |options: &str| shell.json(&format!("compare base.fvecs many.fvecs --json --source tiles {options}"));
    let recalls = |table: &Value| [0, 1].map(|at| table["graphs"][at]["at_recall"]["recall"].as_f64().unwrap());

    let table = compare("--graphs cng,nsg:M=6 --max-degree 8 --recall 0.98 --also-recall 0.1");
    assert_eq!((recalls(&table), &table["note"]), ([0.98; 2], &Value::Null));
    assert!(
        table["graphs"][0]["mean_degree"].as_f64() > Some(6.0)
            && table["graphs"][1]["mean_degree"].as_f64() <= Some(6.0)
    );
    let (other, suggested) = (&table["also"][0], table["also"][0]["compared_at"].as_f64().unwrap());
    assert!(suggested > 0.5 && recalls(other) == [suggested; 2], "{other}");
    assert!(other["note"].as_str().unwrap().contains(&format!("--recall {suggested}")), "{other}");

    let too_easy = compare("--graphs cng,nsg -k 300");
    assert!(too_easy["compared_at"].is_null() && too_easy["graphs"][0]["speed_up"]["hops"].is_null(), "{too_easy}");
    assert!(too_easy["note"].as_str().unwrap().contains("a smaller k"));

    let stalled = compare("--graphs cng:M=8,nsg:M=2 --recall 1");
    assert!(stalled["graphs"][1]["at_recall"]["hops"].as_f64() > Some(10.0), "no scan counts: {stalled}");

    let tuned = compare("--graphs vamana:L=20,nsg:M=6 --tune --metric cosine");
    assert_eq!(tuned["graphs"][1]["settings"], serde_json::json!({ "M": 6.0 }));
    assert!(tuned["graphs"][0]["settings"]["alpha"].is_number() && tuned["graphs"][0]["settings"]["M"].is_number());
    assert!(shell.error("compare base.fvecs many.fvecs --graphs cng,nsg:M=0").starts_with("error: max_degree"));
}

#[test]
fn an_index_is_made_on_a_file_of_edges() {
    let shell = Shell::new();
    shell.ok("knn index -k 12 -o graph.ivecs");
    shell.ok("build base.fvecs -o given --edges graph.ivecs --entry 5");
    let info = shell.json("info given --json");
    assert_eq!((&info["graph"], &info["max_degree"]), (&"custom".into(), &12.into()));
    assert_eq!(shell.ok("search given queries.fvecs -k 3"), shell.ok("search index queries.fvecs -k 3"));
    assert!(shell.error("insert given queries.fvecs").contains("can only hide removed vectors"));
    std::fs::write(shell.path("gone.txt"), "7\n").unwrap();
    shell.ok("remove given gone.txt");
    assert_eq!(shell.json("info given --json")["points"], 599);
    assert!(shell.error("build queries.fvecs -o given --edges graph.ivecs").contains("600 lists for 20 vectors"));
}

#[test]
fn the_kernel_table_has_every_cell() {
    let shell = Shell::new();
    let record = shell.ok("kernels --dim 40 --type 4-bit --backend portable --json");
    let mut cells: Vec<serde_json::Value> = serde_json::from_str(&record).unwrap();
    assert_eq!(cells.len(), 3 * 3);
    for cell in &mut cells {
        let bytes = cell["ns_per_distance"].as_f64().unwrap() * cell["gb_per_second"].as_f64().unwrap();
        assert!((bytes - 64.0).abs() < 1e-6 && cell["dimension"] == 40 && cell["cpu"].is_string(), "{cell}");
        // No noise comes near this.
        (cell["ns_per_distance"], cell["share_of_limit"]) = (1e-9.into(), 1e9.into());
    }
    std::fs::write(shell.path("fast.json"), serde_json::to_string(&cells[..1]).unwrap()).unwrap();
    let error = shell.error("kernels --dim 40 --type 4-bit --backend portable --baseline fast.json");
    assert!(error.contains("portable 4-bit one-to-many, rows in L1"), "{error}");
    let table = shell.ok("kernels --dim 40 --measure hamming --backend portable");
    assert_eq!(table.lines().filter(|line| line.starts_with("portable")).count(), 9);
    let help = shell.ok("kernels --help");
    assert!(["f32-f16", "f32-bf16", "f32-u8", "f32-i8"].iter().all(|name| help.contains(name)), "{help}");
}

#[test]
fn every_command_has_an_example() {
    let shell = Shell::new();
    for command in [
        "demo",
        "kernels",
        "build",
        "search",
        "insert",
        "knn",
        "remove",
        "info",
        "truth",
        "eval",
        "compare",
        "tune",
        "completions",
    ] {
        assert!(shell.ok(&format!("{command} --help")).contains(&format!("Example: acng {command}")));
    }
    assert!(shell.ok("completions bash").contains("--one-by-one"));
}

#[test]
fn an_index_on_disk_answers_alike_and_refuses_updates() {
    let shell = Shell::new();
    shell.ok("build base.fvecs -o paged --disk --memory 256M");
    std::fs::write(shell.path("groups.txt"), String::from_iter((0..600).map(|id| format!("{}\n", id / 7)))).unwrap();
    let grouped = "search INDEX queries.fvecs --groups groups.txt --per-group 2 --recall 1";
    for line in ["search INDEX queries.fvecs -k 3", grouped, "knn INDEX -k 2 --recall 1"] {
        assert_eq!(shell.ok(&line.replace("INDEX", "paged")), shell.ok(&line.replace("INDEX", "index")), "{line}");
    }
    assert_eq!(shell.json("info paged --json")["points"], 600);
    let smallest = &shell.json("eval paged queries.fvecs --json --plot paged.svg")["smallest_beam"];
    assert!(smallest["recall"].as_f64() >= Some(0.99) && smallest["pages"].as_f64() > Some(0.0));
    assert!(shell.error("insert paged queries.fvecs").contains("no updates"));
}

#[test]
fn a_conversion_heeds_each_option_or_refuses_it() {
    let shell = Shell::new();
    shell.ok("build index -o paged --disk --max-degree 9 --metric l2");
    assert_eq!(shell.json("info paged --json")["max_degree"], 9);
    assert!(shell.error("build index index -o paged --disk").contains("acng merge"));
    for option in ["--metric cosine", "--compact", "--keys base.fvecs", "--sample-queries queries.fvecs", "--rows 5"] {
        let name = option.split(' ').next().unwrap();
        assert!(shell.error(&format!("build index -o paged --disk {option}")).contains(name));
    }
}

#[test]
#[cfg(unix)]
fn a_failed_write_to_scratch_names_the_output() {
    let (shell, script) = (Shell::new(), "trap '' XFSZ; ulimit -f 8; exec \"$0\" build base.fvecs -o paged --disk");
    let output = Command::new("sh").args(["-c", script, PROGRAM]).current_dir(shell.folder.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).starts_with("error: paged: "), "{output:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_memory_limit_holds_with_many_threads_long_keys_and_many_sample_queries() {
    let shell = Shell::new();
    shell.write("base.fvecs", &low_rank(30_000, 128, 12, 1));
    std::fs::write(shell.path("samples.fvecs"), shell.read("base.fvecs").repeat(5)).unwrap();
    std::fs::write(shell.path("keys.txt"), String::from_iter((0..30_000).map(|row| format!("{row:>4000}\n")))).unwrap();
    let line =
        "build base.fvecs -o paged --disk --memory 64M --threads 32 --keys keys.txt --sample-queries samples.fvecs";
    let (mut build, mut peak) = (shell.command(line).spawn().unwrap(), 0);
    while build.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", build.id())).unwrap_or_default();
        let kibibytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        peak = kibibytes.unwrap_or(peak);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(build.wait().unwrap().success() && (1..=64 << 10).contains(&peak), "{peak} KiB");
}

#[test]
fn either_index_lists_keys_and_has_pages_sets_for_each_query_and_chosen_neighbours() {
    let shell = Shell::new();
    let write = |name: &str, lines: Vec<String>| std::fs::write(shell.path(name), lines.join("\n") + "\n").unwrap();
    write("keys.txt", (0..600).map(|row| format!("k{row}")).collect());
    write("each.txt", (0..20).map(|row| format!("gone\tk{}", 7 * row)).collect());
    write("some.txt", vec!["k9".into(), "k2".into()]);
    for kind in ["", " --disk"] {
        shell.ok(&format!("build base.fvecs -o keyed --keys keys.txt{kind}"));
        assert!(shell.ok("keys keyed").lines().eq((0..600).map(|id| format!("{id}\tk{id}"))));
        assert_eq!(shell.ok("keys keyed k9 k2"), "9\tk9\n2\tk2\n");
        assert!(shell.error("keys keyed gone").contains("gone"));
        let each = shell.ok("search keyed queries.fvecs --allow-each each.txt");
        assert!(
            each.lines().map(|line| line.split('\t').nth(1).unwrap()).eq((0..20).map(|row| format!("k{}", 7 * row)))
        );
        let [nine, page] =
            ["-k 9", "-k 3 --page 3"].map(|k| shell.ok(&format!("search keyed queries.fvecs --recall 1 {k}")));
        assert!(page.lines().eq(Vec::from_iter(nine.lines()).chunks(9).flat_map(|all| all[6..].to_vec())));
        assert_eq!(shell.ok("search keyed queries.fvecs --radius 1e9 --page 2").lines().count(), 20 * 10);
        assert!(shell.json("search keyed queries.fvecs --radius 0 --page 1 --stats")["distances"].as_f64() > Some(0.0));
        assert!(shell.error("keys keyed -5").contains("no vector with the key"));
        let all = shell.ok("knn keyed -k 1 --recall 1");
        assert!(
            shell
                .ok("knn keyed -k 1 --recall 1 --of some.txt")
                .lines()
                .eq([9, 2].map(|id| all.lines().nth(id).unwrap()))
        );
    }
    assert!(shell.error("build base.fvecs -o keyed --disk --keys some.txt").contains("some.txt"));
    assert!(shell.error("search keyed queries.fvecs --allow-each some.txt").contains("20 queries, not 2"));
    shell.ok("build base.fvecs -o plain");
    write("spaced.txt", vec!["3".into(), " ".into()]);
    assert_eq!(shell.ok("knn plain -k 1 --of spaced.txt").lines().count(), 1);
}

#[test]
fn a_small_index_says_what_it_loses_and_re_ranks_from_a_file() {
    let shell = Shell::new();
    let note = |line: &str| String::from_utf8(shell.command(line).output().unwrap().stderr).unwrap();
    shell.write("long.fvecs", &low_rank(600, 64, 12, 1));
    shell.write("other.fvecs", &low_rank(600, 64, 12, 2));
    shell.ok("build long.fvecs -o exact");
    for kind in [" --disk", ""] {
        shell.ok(&format!("build long.fvecs -o small --store 4{kind}"));
        let info = shell.json("info small --json");
        assert!(info["store"] == 4 && (0.8..0.99).contains(&info["best_recall"].as_f64().unwrap()));
        assert!(shell.error("search small other.fvecs --recall 0.99").contains("--rerank"));
        for line in ["search INDEX other.fvecs --recall 1", "knn INDEX --recall 1"] {
            assert!(
                shell.ok(&line.replace("INDEX", "small --rerank long.fvecs"))
                    == shell.ok(&line.replace("INDEX", "exact"))
            );
        }
        assert!(shell.error("search small long.fvecs --rerank other.fvecs").contains("not this index's"));
        assert!(shell.error("search small long.fvecs --rerank base.fvecs").contains("8 dimensions, not 64"));
    }
    shell.ok("truth long.fvecs other.fvecs -o truth.ivecs");
    assert!(shell.ok("eval small other.fvecs --truth truth.ivecs").contains("No beam reaches"));
    assert!(shell.ok("eval small other.fvecs --truth truth.ivecs --rerank long.fvecs").contains("The smallest beam"));
    assert!(shell.error("eval small other.fvecs --rerank long.fvecs").contains("needs --truth"));
    assert!(shell.error("build small -o paged --disk --store 8").contains("--store cannot be used"));
    shell.ok("build other.fvecs -o second --store 4");
    assert!(note("merge small second -o both").contains("rounded 2 times"));

    shell.write("bytes.fvecs", &map(&shell.rows, |value| value.abs().round()));
    shell.ok("build bytes.fvecs -o bytes");
    assert!(note("insert bytes queries.fvecs").contains("do not fit u8"));
    assert!(!note("insert bytes queries.fvecs").contains("do not fit"));
}
