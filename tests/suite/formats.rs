//! Vector files, good and bad. `tests/python` checks the files that numpy, h5py and pandas write.

use crate::common::*;
use alpha_cng::io::{Format, Reader, Selection, write_ivecs};
use std::io::{Seek, SeekFrom, Write};

fn with_file<T>(name: &str, bytes: impl AsRef<[u8]>, read: impl FnOnce(&std::path::Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    read(&folder.path().join(name))
}

fn read_with(reader: Reader, name: &str, bytes: impl AsRef<[u8]>) -> alpha_cng::Result<Rows> {
    with_file(name, bytes, |path| reader.vectors(path))
        .map(|vectors| (0..vectors.len()).filter_map(|at| vectors.get(at)).collect())
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> alpha_cng::Result<Rows> {
    read_with(Reader::new(), name, bytes)
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn fvecs(rows: &[&[f32]]) -> Vec<u8> {
    rows.iter()
        .flat_map(|row| {
            (row.len() as u32).to_le_bytes().into_iter().chain(row.iter().flat_map(|value| value.to_le_bytes()))
        })
        .collect()
}

fn npy(descr: &str, fortran: &str, shape: &str, values: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), values].concat()
}

#[test]
fn every_format_gives_the_same_rows() {
    let floats = words(&[1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0].map(f32::to_bits));
    let doubles: Vec<u8> = [1.0f64, 4.0, 2.0, 5.0, 3.0, 6.0].iter().flat_map(|value| value.to_be_bytes()).collect();
    for (name, bytes) in [
        ("a.FVECS", fvecs(&[&[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]])),
        ("a.bvecs", vec![3, 0, 0, 0, 1, 2, 3, 3, 0, 0, 0, 4, 5, 6]),
        ("a.ivecs", words(&[3, 1, 2, 3, 3, 4, 5, 6])),
        ("a.fbin", [words(&[2, 3]), floats.clone()].concat()),
        ("a.u8bin", [words(&[2, 3]), vec![1, 2, 3, 4, 5, 6]].concat()),
        ("a.I8bin", [words(&[2, 3]), vec![1, 2, 3, 4, 5, 6]].concat()),
        ("a.ibin", words(&[2, 3, 1, 2, 3, 4, 5, 6])),
        ("a.npy", npy("<f4", "False", "(2, 3)", &floats)),
        ("a.npy", npy("float32", "False", "(2L, 1L, 3L)", &floats)),
        ("a.json", b"[\n [1, 2,\n 3],\n [4, 5, 6]\n]".to_vec()),
        ("a.json", br#"[{"t": NaN, "e": [1, 2, 3]}, {"t": "\ud83d ]", "e": [4, 5, 6]}]"#.to_vec()),
        ("a.csv", b"f2,f0,f1\n3,1,2\n6,4,5\n".to_vec()),
        ("a.txt", b"1 2 3\n4 5 6\n# end\n".to_vec()),
        ("a.npy", npy(">f8", "True", "(2, 3)", &doubles)),
        ("a.npy", npy("<f2", "False", "(2, 3)", &[0, 0x3c, 0, 0x40, 0, 0x42, 0, 0x44, 0, 0x45, 0, 0x46])),
    ] {
        assert_eq!(read(name, bytes).unwrap(), [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], "{name}");
    }
    assert_eq!(read("a.npy", npy(">i2", "False", "(2,)", &[255, 254, 1, 0])).unwrap(), [[-2.0, 256.0]]);
}

#[test]
fn bad_binary_files_give_sizes_and_the_likely_format() {
    let good = fvecs(&[&[1.5, 2.0, 3.0], &[4.0, 5.0, 6.0]]);
    for (name, bytes, words) in [
        ("a.fbin", good.clone(), "found 32; it looks like fvecs"),
        ("a.fvecs", good[..27].to_vec(), "row 1 is cut short: expected 32 bytes for fvecs of 3 dimensions, found 27"),
        ("a.fvecs", fvecs(&[&[1.5, 2.0], &[1.0, 2.0, 3.0]]), "row 1: expected 2 dimensions, found 3"),
        ("a.fvecs", fvecs(&[&[1.5], &[1.0, 2.0, 3.0]]), "row 1: expected 1 dimensions, found 3"),
        ("a.fvecs", vec![], "found 0 bytes"),
        ("a.fvecs", vec![0; 16], "the dimension must be from 1"),
        ("a.fvecs", words(&[2, 7, 9]), "are they integers"),
        ("a.ivecs", words(&[1, (1 << 24) + 1]), "f32 cannot hold"),
        ("a.fvecs", b"1.0,2.0\n".to_vec(), "it looks like text"),
        ("a.u8bin", words(&[u32::MAX, u32::MAX]), "found 8"),
        ("a.dat", good.clone(), "it looks like fvecs"),
        ("a.h5", good, "it looks like fvecs"),
        ("a.npy", npy("<f4", "False", "(1000000000, 3)", &[0; 12]), "expected 12000000079 bytes"),
        ("a.npy", npy("<f4", "False", "(9999999999, 9999999999)", &[]), "not that of a plain array"),
        ("a.npy", npy("<c8", "False", "(1,)", &[0; 8]), "not a real number"),
        ("a.npy", npy("<f4", "False", "(2, 2, 2)", &[0; 32]), "one or two axes"),
    ] {
        fails_with(read(name, bytes), words);
    }
}

#[test]
fn truth_files_keep_large_ids_and_drop_padding() {
    let (rows, mut ivecs) = (vec![vec![i32::MAX as u32, 16_777_217], vec![7]], Vec::new());
    write_ivecs(&mut ivecs, &rows, 2).unwrap();
    let with_distances = words(&[2, 2, i32::MAX as u32, 16_777_217, 7, u32::MAX, 1, 2, 3, 4]);
    for (name, bytes) in
        [("t.ivecs", ivecs), ("t.ibin", with_distances), ("t.csv", b"2147483647,16777217\n7,-1\n".to_vec())]
    {
        assert_eq!(with_file(name, bytes, |path| Reader::new().truth(path)).unwrap(), rows);
    }
    fails_with(with_file("t.fvecs", fvecs(&[&[0.5]]), |path| Reader::new().truth(path)), "0.5, which is no id");
}

#[test]
fn text_in_any_dress_gives_the_clean_rows() {
    let clean = "1.5,-2,30\n4,5.25,6\n7,8,0.9\n";
    let utf16 =
        |mark: &str, unit: fn(u16) -> [u8; 2]| Vec::from_iter(format!("{mark}{clean}").encode_utf16().flat_map(unit));
    let texts = [
        clean,
        "\u{feff}1.5, -2, 3e1\r\n\r\n4, 5.25, 6\r\n7, 8, .9",
        "1.5,-2,30,\r4,5.25,6,\r7,8,0.9,\r",
        "Embeddings of 2024\nx,y,z\n1.5,-2,30\n4,5.25,6\n7,8,0.9\n",
        "My title;;\nx;y;z\n1,5;-2;30\n4;5,25;6\n7;8;0,9\n",
        "\"1,5\",-2,30\n4,\"5,25\",6\n7,8,\"0,9\"\n",
        "name\tx\ty\tz\nNew York\t1.5\t-2\t30\n\"\t4\t5.25\t6\n12\t7\t8\t0.9\n",
        "word,a,b,c\n\"x, y\",1.5,-2,30\nb,4,5.25,6\nc,7,8,0.9\n",
        "# saved at 10 20\n  1.5  -2 30\n4 5.25 6 \n7 8 0.9\n",
        "Report,,\n,,\n1.5,-2,30\n4,5.25,6\n7,8,0.9\n,,\n,,\n",
        "Report;;;\n;;;\nword;x;y;z\na;1.5;-2;30\nb;4;5.25;6\nc;7;8;0.9\n",
        "#tag 1.5 -2 30\nthe 4 5.25 6\n1990 7 8 0.9\n",
        "the 1.5 -2 30\n, 4 5.25 6\n1990 7 8 0.9\n",
        "3 3\n1 1.5 -2 30 \n2 4 5.25 6 \n</s> 7 8 0.9 \n",
        "sep=|\nx|y|z\n1.5|\u{2212}2|30\n4|5.25|6\n7|8|0.9\n",
        "movieId,x,note,y,z,label\n31,1.5,\"Hello,\r\n\r\nyes, 5\",-2,30,1\n7,4,,5.25,6,0\n9,7,b,8,0.9,1\n",
        "chunk 1\t1.5\t-2\t30\nchunk 2\t4\t5.25\t6\nchunk 3\t7\t8\t0.9\n\\.\n",
        "x,y,z\n1.5,-2,30\n4,5.25,6\n7,8,0.9\nTotal,,\n",
        "a;1,5;-2;30\ntotal;4;5,25;6\nc;7;8;0,9\n;;;\nTotal;12,5;11,25;36,9\n",
        "a 1.5 -2 30\n. . . 4 5.25 6\ntotal 7 8 0.9\n",
        ",text,v\n0,one,\"[1.5 -2.\n 30.]\"\n1,two,\"[4. 5.25\n 6.]\"\n2,three,\"[7. 8.\n 0.9]\"\n",
        "7\t\\N\t[1.5,-2,30]\n9\tb\t{4,5.25,6}\n3\tc\t[7,8,0.9]\n",
        "[1.5, -2, 30]\n[4, 5.25, 6]\n[7, 8, 0.9]\n",
    ];
    let files = texts.map(|text| text.as_bytes().to_vec()).into_iter();
    for bytes in files.chain([
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ]) {
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        assert_eq!(
            read("a.TXT", bytes).expect(&shown),
            [[1.5, -2.0, 30.0], [4.0, 5.25, 6.0], [7.0, 8.0, 0.9]],
            "{shown}"
        );
    }
}

#[test]
fn doubtful_text_names_the_flag_that_settles_it() {
    let indexed = ",0,1\n0,1.5,2\n1,3,4\n";
    assert_eq!(read("a.csv", indexed).unwrap(), [[1.5, 2.0], [3.0, 4.0]]);
    assert_eq!(read_with(Reader::new().labels(true), "a.csv", indexed).unwrap(), [[1.5, 2.0], [3.0, 4.0]]);
    let numbered = "0,1,2\n5,6,7\n";
    fails_with(read("a.csv", numbered), "--header yes");
    assert_eq!(
        [true, false].map(|header| read_with(Reader::new().header(header), "a.csv", numbered).unwrap().len()),
        [1, 2]
    );
    for (text, words) in [
        ("0,1.5\n1,2.5\n2,3.5\n", "counts the rows"),
        (
            "0.5,0.1,3\n0.7,0.2,1\n",
            "column 2 holds only integers, like an id or a class; choose the vector's columns with --column",
        ),
        ("f0,f1,score\n0.5,0.1,0.3\n", "\"score\" is named unlike"),
        ("a,b\n\"[1, 2]\",\"[3, 4]\"\n", "any of column \"a\", column \"b\""),
        ("a,0.5,0.1\nb,0.7,0.2\ntotal,0.3,0.9\n", "--totals yes"),
        ("0.5,0.1\n0.25,0.2\n0.5,0.3\n1.25,0.6\n", "--totals yes"),
        ("x,y\n0.5,12%\n0.7,15%\n", "\"12%\", which is no number"),
        ("cat\t\\N\t\\N\ndog\t0.5\t0.6\nfish\t0.8\t0.9\n", "row 0: on line 1"),
        ("id,text,v\na,one,\nb,two,\"[1, 2]\"\nc,three,\"[3, 4]\"\n", "row 0: on line 2"),
        ("a,[0.1 0.2 ... 0.8 0.9]\n", "cut short when it was printed"),
        ("a,1.5,2.5\n\"b,c\n", "quote on line 2 is not closed"),
        ("5,2\n3,4,5\n6,7\n8,9\n", "row 1: on line 2, expected 2 numbers, found 3"),
        ("5,2,3\n4,,6\n7,8,9\n", "on line 2, column 1 is \"\""),
        ("5,oops,3\n4,5,6\n7,8,9\n", "on line 1, column 1 is \"oops\""),
        ("5,2\nx,4\n6,7\n", "--labels yes"),
        ("1,234;5.5\n7;8\n", "another decimal mark"),
        ("3 2\na 1 2\nb 3 4\n", "expected the 3 rows"),
        ("Report,,\n0,1,2\n5,6,7\n", "--header yes"),
        ("5,1e99\n", "f32 cannot hold"),
        ("x,y\n", "no row of numbers"),
        ("\n \n", "no row of numbers"),
    ] {
        fails_with(read("a.csv", text), words);
    }
}

#[test]
fn a_vector_with_missing_values_is_not_taken_for_a_title() {
    for (first, words) in [
        ("#DIV/0!,2,3", "on line 1, column 0 is \"#DIV/0!\""),
        ("#N/A,2,3", "on line 1, column 0 is \"#N/A\""),
        ("#VALUE!,#VALUE!,#VALUE!", "on line 1, column 0"),
        (",,", "on line 1, the row has no values"),
        ("x,y,z\n,,", "on line 2, the row has no values"),
        ("5,2,3\n,,", "on line 2, the row has no values"),
    ] {
        fails_with(read("a.csv", format!("{first}\n4,5,6\n7,8,9\n3,3,3\n")), words);
    }
    for (first, words) in
        [("a,,", "on line 1, the row has no values"), ("word,x,y\na,NA,NA", "on line 2, column \"x\"")]
    {
        fails_with(read("a.csv", format!("{first}\nb,5,6\nc,8,9\n")), words);
    }
}

#[test]
fn the_last_row_past_four_gibibytes_is_right() {
    let (rows, width) = ((1 << 16) + 1, 1 << 14);
    let vectors = with_file("sparse.fbin", words(&[rows, width]), |path| {
        let mut file = std::fs::File::options().write(true).open(path).unwrap();
        file.seek(SeekFrom::Start(8 + 4 * (u64::from(rows) * u64::from(width) - 1))).unwrap();
        file.write_all(&77f32.to_le_bytes()).unwrap();
        Reader::new().vectors(path).unwrap()
    });
    assert_eq!(vectors.get(rows as usize - 1).unwrap()[width as usize - 2..], [0.0, 77.0]);
}

#[test]
fn columns_and_keys_are_chosen_by_name_or_position() {
    let table = |selection: Selection| {
        with_file("a.csv", "sku,a,b,c\n007,1,2,3\nx y,4,5,6\n", |path| Reader::new().table([path], &selection))
    };
    let chosen = table(Selection::new().column("c").column(1).key_column("sku")).unwrap();
    assert_eq!((chosen.vectors.get(1).unwrap(), chosen.keys), (vec![6.0, 4.0], vec!["007".into(), "x y".into()]));
    assert_eq!(
        chosen.note.unwrap(),
        r#"read 2 vectors of 2 dimensions from column "c", column "a"; left out the header, column "b""#
    );
    assert_eq!(table(Selection::new().column("b:")).unwrap().vectors.get(0).unwrap(), [2.0, 3.0]);
    fails_with(table(Selection::new().column("d")), r#"no column "d", only column "sku", column "a""#);
}

#[test]
fn json_lines_find_the_vector_at_any_depth() {
    let answer = |list: &str| {
        format!(r#"{{"id": 5, "body": {{"data": [{{"index": 0, "embedding": {list}}}]}}, "tags": ["a"]}}"#)
    };
    let file = |second: &str| [answer("[1.5, 2]"), String::new(), answer(second), answer("[5, 6]")].join("\r\n");
    assert_eq!(read("a.jsonl", file("[3, 4e0]")).unwrap(), [[1.5, 2.0], [3.0, 4.0], [5.0, 6.0]]);
    for (second, words) in [
        ("null", "row 1: on line 3"),
        ("[3]", "expected 2 numbers in column"),
        ("[3, NaN]", "not all numbers"),
        ("[3, x]", "line 3 is not one whole"),
    ] {
        fails_with(read("a.jsonl", file(second)), words);
    }
}

#[test]
fn big_ann_files_are_read_by_their_own_names_and_in_part() {
    let file = |rows: u32| words(&[rows, 1, 1.5f32.to_bits(), 2.5f32.to_bits(), 0]);
    for name in ["base.1B.fbin.crop_nb_3", "wikipedia_base.bin"] {
        assert_eq!(read(name, file(3)).unwrap(), [[1.5], [2.5], [0.0]]);
    }
    let reader = Reader::new().format(Format::Fbin);
    assert_eq!(read_with(reader.rows(2), "start", file(1_000_000_000)).unwrap(), [[1.5], [2.5]]);
    fails_with(read_with(reader.rows(4), "start", file(1_000_000_000)), "found 20");
    assert_eq!(
        with_file("msspacev-10M", words(&[1, 2, 7, 8, 0, 0]), |path| Reader::new().truth(path)).unwrap(),
        [[7, 8]]
    );
}

#[test]
fn input_past_a_limit_is_refused() {
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    };
    fails_with(read("a.csv", "1".repeat(17 << 20)), "line 1 is longer than");
    fails_with(read("a.jsonl", "[".repeat(100_000)), "recursion limit");
    let blanks = gzip(&[vec![b' '; 8 << 20], vec![b'\n']].concat()).repeat(40);
    fails_with(read("a.jsonl.gz", blanks), "over 500 times");
    let whole = gzip(&fvecs(&[&[1.5], &[2.5]]));
    assert_eq!(read("a.fvecs.gz", &whole).unwrap(), [[1.5], [2.5]]);
    fails_with(read("a.fvecs.gz", &whole[..whole.len() - 3]), "gzip");
}

#[test]
fn a_file_that_no_one_reading_accounts_for_is_refused() {
    let blob = "z9".repeat(40);
    for (name, text, words) in [
        ("a.csv", format!("n,score,v\n0.5,0.25,{blob}\n1.5,0.5,{blob}\n"), "lie in column \"v\" in a form that cannot"),
        ("a.csv", "version x\noid y\nsize 123\n".into(), "one integer, like a count"),
        ("a.csv", "0,1,2,3\n.5,.5,.5,.25\n0,1,2,3\n.1,.2,.3,.4\n".into(), "the header is repeated"),
        ("a.csv", "2,3,4,5,6\n.1,.2,.3,.4,.5\n".into(), "--header yes"),
        ("a.json", r#"{"ids": [1, 2], "e": [[0.125, 0.25, 0.375], [0.5, 0.625, 0.75]]}"#.into(), "lie in column \"e\""),
        ("a.json", r#"{"a": {"0": 0.5, "1": 1.5}, "b": {"0": 2.5, "1": 3.5}}"#.into(), "--column"),
        ("a.json", "[[1, 2], [3, 4]]\n[[5, 6], [7, 8]]".into(), "several arrays of rows"),
        ("a.json", "[[1, 2], [3, 4]".into(), "cut short"),
    ] {
        fails_with(read(name, text), words);
    }
}

#[test]
fn base64_floats_are_read_and_hashes_are_not() {
    let line = format!(
        r#"{{"tokens": 5, "sha": "{}", "e": "{}AADAPwAAwD8="}}"#,
        "0f".repeat(32),
        "AADAPwAAwD8AAMA/".repeat(2)
    );
    assert_eq!(read("a.jsonl", line).unwrap(), [[1.5; 8]]);
}

#[test]
fn keys_come_out_as_they_went_in() {
    for (text, keys) in [
        ("k,x,y\n a,0.5,1.5\n\"b \",2.5,3.5\n", [" a", "b "]),
        ("\"x\" \"y\"\n\"a b\" 0.5 1.5\n\"c\" 2.5 3.5\n", ["a b", "c"]),
        ("2 2\n\u{a0} 0.5 1.5\n\u{fffd} 2.5 3.5\n", ["\u{a0}", "\u{fffd}"]),
        (",0,1\na,0.5,1.5\nb,2.5,3.5\n", ["a", "b"]),
    ] {
        let table = with_file("a.txt", text, |path| Reader::new().table([path], &Selection::new().key_column(0)));
        assert_eq!(table.expect(text).keys, keys.map(Into::into));
    }
}

#[test]
fn a_folder_may_have_partitions_and_notes_but_not_splits() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        std::fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.path().join(name), text).unwrap();
    };
    for (name, text) in [("p=10/a.csv", "3.5,4"), ("p=9/a.csv", "1.5,2"), ("p=9/b.csv", ""), ("README.md", "Hi")] {
        write(name, text);
    }
    assert_eq!(Reader::new().vectors(folder.path()).unwrap().get(1).unwrap(), [3.5, 4.0]);
    write("test/a.csv", "5.5,6");
    fails_with(Reader::new().vectors(folder.path()), "name the folders or files");
}

#[test]
fn a_folder_with_a_manifest_is_read_by_it_or_refused() {
    let read = |manifest: &[(&str, &str)], inner: &str| {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in [("p=1/old.csv", "1.5,2"), ("p=1/a b.csv", "3.5,4")].iter().chain(manifest) {
            std::fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        Reader::new().vectors(folder.path().join(inner)).map(|vectors| (vectors.len(), vectors.get(0).unwrap()[0]))
    };
    let first = ("_delta_log/00000000000000000000.json", r#"{"add": {"path": "p=1/old.csv"}}"#);
    let second = |actions| ("_delta_log/00000000000000000001.json", actions);
    let replaced = second("{\"remove\": {\"path\": \"p=1/old.csv\"}}\n{\"add\": {\"path\": \"p=1/a%20b.csv\"}}");
    assert_eq!(read(&[first, replaced], "").unwrap(), (1, 3.5));
    assert_eq!(read(&[("state.json", r#"{"_data_files": [{"filename": "p=1/old.csv"}]}"#)], "").unwrap(), (1, 1.5));
    fails_with(read(&[first, second(r#"{"add": {"path": "a", "deletionVector": {}}}"#)], ""), "deletion vectors");
    fails_with(read(&[("train-0-of-1.csv", "1.5,2"), ("test-0-of-1.csv", "1.5,2")], ""), "splits");
    fails_with(read(&[replaced], ""), "log has been cut");
    fails_with(read(&[first, ("_delta_log/00000000000000000002.json", replaced.1)], ""), "log has been cut");
    fails_with(read(&[first], "p=1"), "deleted rows");
    fails_with(read(&[(".hoodie/a", "")], ""), "deleted rows");
    fails_with(read(&[("metadata/v1.metadata.json", ""), ("data/a.csv", "1.5,2")], "data"), "deleted rows");
    fails_with(read(&[("dataset_info.json", r#"{"splits": {"train": {}}}"#), ("cache-1.arrow", "")], ""), "cache");
}

#[test]
fn a_row_may_equal_a_header_of_numbers_if_the_reader_is_told() {
    let read = |reader: Reader| with_file("a.csv", "0,1,2\n5,6,7\n0,1,2\n", |path| reader.vectors(path));
    assert_eq!(read(Reader::new().header(true)).unwrap().get(1).unwrap(), [0.0, 1.0, 2.0]);
    fails_with(read(Reader::new()), "--header yes");
    fails_with(
        with_file("a.csv", ",0,1\n0,1.5,2\n,0,1\n", |path| Reader::new().header(true).vectors(path)),
        "header is repeated",
    );
}

#[test]
fn a_name_matches_in_any_case_unless_that_is_ambiguous() {
    let read = |name: &str| {
        let table = with_file("a.csv", "Ab,aB,Äc\n0.5,1.5,2.5\n", |path| {
            Reader::new().table([path], &Selection::new().column(name))
        });
        table.map(|table| table.vectors.get(0).unwrap()[0])
    };
    assert_eq!([read("aB").unwrap(), read("äC").unwrap()], [1.5, 2.5]);
    fails_with(read("ab"), "several columns");
}
