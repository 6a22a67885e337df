//! Reading CSV files, however they were saved.

#![cfg(test)]

use std::fs;

use tempfile::NamedTempFile;
use vers_files::sheet::Sheet;

/// The name and the amount in each row, or the error.
fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let rows =
        Sheet::read(file.path(), [&["from", "from_address"], &["value"]]).and_then(|sheet| {
            sheet
                .rows()
                .map(|[from, value]| Ok(format!("{} {}", from.text()?, value.digits()?)))
                .collect()
        });
    rows.map_err(|error| error.to_string())
}

#[test]
fn a_sheet_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let forms: [(&str, Vec<u8>); 10] = [
        ("plain", "from,value\nzoë,12\nbo,3000".into()),
        ("a byte-order mark and CRLF", "\u{feff}From;VALUE\r\nzoë;12\r\nbo;3000\r\n".into()),
        ("tabs and CR", "value\tnote\tFrom Address\r12\ta, b\tzoë\r3000\t\tbo\r".into()),
        ("bars and quotes", "\"from\"|\"value\"\n\"zoë\"|\"12\"\n\"bo\"|\"3 000\"\n".into()),
        (
            "a title, blank rows and spaces",
            "Transfers, May\n\n,\nfrom, value\n zoë , \"12\"\n\n,\nbo,3000.00\n".into(),
        ),
        ("a decimal comma", "sep=;\nfrom;value;\nzoë;+12;\nbo;3.000,00;\n".into()),
        ("a second header and Ctrl-Z", "from,value\nzoë,12\nfrom,value\nbo,3'000\n\u{1a}".into()),
        (
            "Latin-1 in an unused column",
            [b"from,value,note\nzo\xc3\xab,12,caf".as_slice(), b"\xe9\nbo,3000\n"].concat(),
        ),
        ("UTF-16LE", utf16("\u{feff}from\tvalue\r\nzoë\t12\r\nbo\t3000\r\n", u16::to_le_bytes)),
        ("UTF-16BE", utf16("from,value\nzoë,12\nbo,3000\n", u16::to_be_bytes)),
    ];
    for (name, form) in forms {
        assert_eq!(read(&form).expect(name), ["zoë 12", "bo 3000"], "{name}");
    }
}

#[test]
fn what_could_mean_two_things_is_refused_with_its_line() {
    let cases: [(&str, &[u8], &str); 9] = [
        (
            "thousands or decimals",
            b"from,value\n\n\na,\"1,234\"\n",
            "line 4: column \"value\" holds \"1,234\": \
             its mark could set apart thousands or decimals",
        ),
        (
            "a fraction",
            b"from,value\na,1\nb,1.5\n",
            "line 3: column \"value\" holds \"1.5\": it has a fraction",
        ),
        ("an exponent", b"from,value\na,1.1E+18\n", "may have been rounded"),
        ("a negative number", b"from,value\na,-4\n", "not negative"),
        ("a long row", b"from,value\na,1,234\n", "line 2: the row has 3 values and the header 2"),
        ("an empty cell", b"from,value\n,1\n", "line 2: column \"from\" holds \"\": it is empty"),
        ("Latin-1", b"from,value\nzo\xeb,1\n", "save the file as UTF-8"),
        (
            "a missing column",
            b"title\nfrom,worth\na,1\n",
            "line 2: the header has no column named value",
        ),
        ("two columns that fit", b"from,from_address,value\n", "could both be meant"),
    ];
    for (name, bytes, expected) in cases {
        let error = read(bytes).expect_err(name);
        assert!(error.contains(expected), "{name}: {error}");
    }
}

#[test]
fn a_mark_is_read_as_the_rest_of_its_column_shows() {
    let values = |other: &str| read(format!("from;value\na;1,500\nb;{other}").as_bytes());
    assert_eq!(values("1,500,000").unwrap(), ["a 1500", "b 1500000"]);
    assert_eq!(values("2.0").unwrap(), ["a 1500", "b 2"]);
    assert!(
        values("1.500.000")
            .unwrap_err()
            .contains("line 2: column \"value\" holds \"1,500\": it has a fraction")
    );
    for no_help in ["7", "2,500", "1,500,000\nc;2,0"] {
        assert!(values(no_help).unwrap_err().contains("thousands or decimals"), "{no_help}");
    }
}

#[test]
fn no_row_and_no_part_of_a_number_is_dropped_without_a_word() {
    let cases = [
        ("from,value,note\n0.1,5,\"Bob\n0.2,6,x\n", "line 2: a quote in this row is never closed"),
        ("title\n0.1,5\nfrom,value\n0.2,6\n", "line 2: this looks like a row, but the header is"),
        ("from,value,\n0.1,1,500\n", "line 2: the row has 3 values and the header 2"),
    ];
    let errors = cases.map(|(text, _)| read(text).err().unwrap_or_default());
    let is_named = |(error, (_, cause)): (&String, &(_, &str))| error.contains(cause);
    assert!(errors.iter().zip(&cases).all(is_named), "{errors:#?}");
    let with_notes = "Payroll,2026\nfrom,value,\n0.1,1,a note\n0.2,2,2026-01-31\n0.3,3,1042\n";
    assert_eq!(read(with_notes).unwrap(), ["0.1 1", "0.2 2", "0.3 3"]);
}

#[test]
fn a_later_header_with_an_optional_column_does_not_hide_the_rows_above_it() {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, "to,amount\n0.1,5\nto,amount,shard\n0.3,7,0\n").unwrap();
    let sheet = Sheet::read_some(file.path(), [&["to"], &["amount"], &["shard"]], &[None; 2]);
    let error = sheet.unwrap_err().to_string();
    assert!(error.contains("line 3: the row has 3 values and the header 2"), "{error}");
}
