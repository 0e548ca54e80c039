//! A sweep of the beam, as a table.

use alpha_cng::eval::Measurement;
use std::io::{Result, Write};

pub fn print_curve(curve: &[Measurement], out: &mut impl Write) -> Result<()> {
    writeln!(out, "  beam  recall  queries/s  distances    hops")?;
    for Measurement { beam, recall, queries_per_second, distances, hops, .. } in curve {
        writeln!(out, "{beam:6}  {recall:6.4}  {queries_per_second:9.0}  {distances:9.0}  {hops:6.1}")?;
    }
    Ok(())
}
