//! Formats that are known but not read. Their refusal names them, and the way round.

use crate::model::Error;

const SAVE_AS_CSV: &str = "save the data as CSV";
const SAVE_SHEET: &str = "save it as xlsx or CSV";
const UNPACK: &str = "unpack it first, or pipe its content to \"riffstore import -\"";
const CONVERT_TABLE: &str = "convert it to CSV or Parquet";
const CONVERT_WAVEFORM: &str = "convert it to miniSEED";
const STORE_WHOLE: &str = "to store the file as it is, give --type, --stream and --start";

/// The offset and the bytes of a signature, the format, and what to do.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
    (257, b"ustar", "a tar archive", "unpack it with \"tar xf\", and import the directory"),
    (4, b"1AY&SY", "compressed with bzip2", UNPACK),
    (0, b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (0, b"\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
    (0, b"\x1f\x9d", "packed by Unix compress", UNPACK),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", UNPACK),
    (0, b"Rar!\x1a\x07", "a RAR archive", UNPACK),
    (0, b"\xd0\xcf\x11\xe0", "an xls workbook, or another old or encrypted Office file", SAVE_SHEET),
    (0, b"\x89HDF\r\n", "HDF5 or NetCDF-4", CONVERT_TABLE),
    (0, b"\x0e\x03\x13\x01", "HDF4", CONVERT_TABLE),
    (0, b"CDF\x01", "NetCDF", CONVERT_TABLE),
    (0, b"CDF\x02", "NetCDF", CONVERT_TABLE),
    (0, b"CDF\x05", "NetCDF", CONVERT_TABLE),
    (0, b"\xcd\xf3\x00\x01", "NASA CDF", CONVERT_TABLE),
    (0, b"GRIB\0", "GRIB", CONVERT_TABLE),
    (0, b"BUFR\0", "BUFR", CONVERT_TABLE),
    (0, b"SIMPLE  =", "FITS", CONVERT_TABLE),
    (0, b"SQLite format 3\0", "an SQLite database", CONVERT_TABLE),
    (8, b"DUCK\x40", "a DuckDB database", CONVERT_TABLE),
    (0, b"ARROW1\0", "Arrow or Feather", CONVERT_TABLE),
    (0, b"Obj\x01", "Avro", CONVERT_TABLE),
    (0, b"ORC\n", "ORC", CONVERT_TABLE),
    (0, b"PARE", "encrypted Parquet", CONVERT_TABLE),
    (0, b"\x93NUMPY", "a NumPy array", CONVERT_TABLE),
    (0, b"MATLAB 5.0 MAT", "a MATLAB file", CONVERT_TABLE),
    (0, b"MATLAB 7.3 MAT", "a MATLAB file", CONVERT_TABLE),
    (0, b"TDSm", "LabVIEW TDMS", SAVE_AS_CSV),
    (0, b"MDF     ", "ASAM MDF", SAVE_AS_CSV),
    (0, b"RRD\0", "an RRDtool database", SAVE_AS_CSV),
    (0, b"\x16\xd1\x16\xd1", "a TSM file of InfluxDB", "import what \"influx_inspect export\" makes of it"),
    (0, b"\"TOB1\"", "Campbell TOB1", "convert it to TOA5"),
    (0, b"\"TOB2\"", "Campbell TOB2", "convert it to TOA5"),
    (0, b"\"TOB3\"", "Campbell TOB3", "convert it to TOA5"),
    (0, b"HOBO\x88", "a binary HOBO file", SAVE_AS_CSV),
    (0, b"WID2 ", "GSE2", CONVERT_WAVEFORM),
    (0, b"BEGIN GSE2", "GSE2", CONVERT_WAVEFORM),
    (0, b"TIMESERIES ", "SLIST or TSPAIR", CONVERT_WAVEFORM),
    (0, b"\x55\x3a\x01\x00", "SEG-2", CONVERT_WAVEFORM),
    (0, b"\xc3\x40\xf1\x40", "SEG-Y", CONVERT_WAVEFORM),
    (0, b"\xc3\xf0\xf1\x40", "SEG-Y", CONVERT_WAVEFORM),
    (0, b"%PDF-", "a PDF document", STORE_WHOLE),
    (0, b"\xff\xd8\xff", "a JPEG image", STORE_WHOLE),
    (0, b"\x89PNG", "a PNG image", STORE_WHOLE),
    (0, b"GIF8", "a GIF image", STORE_WHOLE),
    (0, b"II*\0", "a TIFF image", STORE_WHOLE),
    (0, b"MM\0*", "a TIFF image", STORE_WHOLE),
    (0, b"fLaC", "FLAC audio", STORE_WHOLE),
    (8, b"WAVEfmt", "WAV audio", STORE_WHOLE),
    (4, b"ftypisom", "an MP4 video", STORE_WHOLE),
    (0, b"version https://git-lfs", "a Git LFS pointer, not the file itself", "run \"git lfs pull\""),
];

#[derive(Clone, Copy)]
pub struct Foreign {
    what: &'static str,
    advice: &'static str,
}

impl Foreign {
    pub fn of(head: &[u8]) -> Option<Self> {
        let has = |offset: usize, bytes: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(bytes));
        let signed = SIGNATURES.iter().find(|(offset, bytes, ..)| has(*offset, bytes));
        let text = String::from_utf8_lossy(head).trim_start_matches(['\u{feff}', ' ', '\r', '\n']).to_ascii_lowercase();
        let (what, advice) = match signed {
            Some((_, _, what, advice)) => (*what, *advice),
            None if text.starts_with("<!doctype html") || text.starts_with("<html") => ("an HTML page", SAVE_AS_CSV),
            None if text.starts_with("<?xml") => ("XML", SAVE_AS_CSV),
            // Its header has lines of five numbers, most of which say "undefined".
            None if text.lines().take(14).filter(|line| line.contains("-12345.0")).count() > 7 => {
                ("alphanumeric SAC", "convert it to binary SAC or miniSEED")
            }
            None => return None,
        };
        Some(Self { what, advice })
    }

    /// Documents that are zip files, by a member that they have.
    pub fn in_zip(has: impl Fn(&str) -> bool) -> Option<Self> {
        let documents = [
            ("xl/workbook.bin", "an xlsb workbook", SAVE_SHEET),
            ("META-INF/manifest.xml", "an OpenDocument file", SAVE_SHEET),
            ("Index/Document.iwa", "a document of Apple Numbers or Pages", SAVE_SHEET),
            ("word/document.xml", "a Word document", STORE_WHOLE),
        ];
        documents.into_iter().find(|(member, ..)| has(member)).map(|(_, what, advice)| Self { what, advice })
    }

    pub fn refusal(self) -> Error {
        Error::invalid(format!("this is {}, which is not imported; {}", self.what, self.advice))
    }
}
