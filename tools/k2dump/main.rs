//! `k2dump`: shows what is inside a store, damaged or not.

#[path = "../shell/mod.rs"]
mod shell;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use k2store::raw::{Square, View, dump};

use self::shell::{exit_code, print_report};

k2store::use_portable_maths!();

/// Shows a store's header, sections, trees and codecs, or one part in detail.
///
/// Of a damaged store it shows what it still can, lists the problems, and exits with 1.
#[derive(Parser)]
#[command(name = "k2dump", version)]
struct Cli {
    /// The store
    store: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The layer, where the store has several; or a step of a series, as NAME.N
    #[arg(long, value_name = "NAME", aliases = ["raster", "vector"])]
    layer: Option<String>,
    /// Show one section, such as `leaves` or `rtree`
    #[arg(long, value_name = "KIND", group = "view")]
    section: Option<String>,
    /// Show one 4 KiB page
    #[arg(long, value_name = "N", group = "view")]
    page: Option<u64>,
    /// Show one level of a raster's tree, from 0 for the root
    #[arg(long, value_name = "N", group = "view")]
    level: Option<usize>,
    /// Show the raster node of this side (16, 64, 256, ...) that holds a cell, with its children
    #[arg(long, value_name = "ROW,COL,SIDE", group = "view", value_parser = numbers::<3>)]
    node: Option<[u64; 3]>,
    /// Show the leaf that holds a cell, with its cells
    #[arg(long, value_name = "ROW,COL", group = "view", value_parser = numbers::<2>)]
    leaf: Option<[u64; 2]>,
    /// Show one R-tree node, from 0 for the root
    #[arg(long, value_name = "N", group = "view")]
    rtree_node: Option<u32>,
}

fn numbers<const N: usize>(text: &str) -> Result<[u64; N], String> {
    let numbers: Option<Vec<u64>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or(format!("give {N} whole numbers with commas between them"))
}

fn main() -> ExitCode {
    let cli = shell::arguments::<Cli>(std::env::args_os().collect());
    let node = cli
        .node
        .or(cli.leaf.map(|[row, col]| [row, col, Square::LEAF_SIDE]))
        .map(|[row, col, side]| View::Node { row, col, side });
    let views = [
        cli.section.map(View::Section),
        cli.page.map(View::Page),
        cli.level.map(View::Level),
        node,
        cli.rtree_node.map(View::RtreeNode),
    ];
    let view = views.into_iter().flatten().next().unwrap_or(View::Overview);
    let outcome = dump(&cli.store, cli.layer.as_deref(), &view).and_then(|dump| {
        print_report(&dump.report, cli.json)?;
        dump.problems.into_iter().next().map_or(Ok(()), Err)
    });
    exit_code("k2dump", outcome)
}
