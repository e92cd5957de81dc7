//! XML as GDAL and ArcGIS write it, which a strict parser would refuse.

use roxmltree::{Document, Node};

/// The parser recurses, so depth must not exhaust the stack.
const MAX_DEPTH: usize = 64;
const MOST_UNDECLARED_PREFIXES: usize = 16;

/// Shows `read` the root element. The error says what is wrong with the text.
pub(super) fn with_root<T>(text: &str, read: impl FnOnce(Node) -> T) -> Result<T, String> {
    check_depth(text)?;
    let mut text = mended(text);
    let mut declared = 0;
    loop {
        match Document::parse(&text) {
            Ok(document) => return Ok(read(document.root_element())),
            Err(roxmltree::Error::UnknownNamespace(prefix, _)) if declared < MOST_UNDECLARED_PREFIXES => {
                declared += 1;
                text.insert_str(end_of_root_name(&text), &format!(" xmlns:{prefix}=\"{prefix}\""));
            }
            Err(cause) => return Err(format!("its XML is malformed ({cause})")),
        }
    }
}

pub(super) fn children<'a, 'text>(node: Node<'a, 'text>, name: &str) -> impl Iterator<Item = Node<'a, 'text>> {
    node.children().filter(move |child| child.has_tag_name(name))
}

pub(super) fn child_text<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    children(node, name).next()?.text()
}

fn check_depth(text: &str) -> Result<(), String> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).map(|rest| rest.split('>').next().unwrap_or(rest)) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['?', '!']) && !tag.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return Err(format!("its XML is nested more than {MAX_DEPTH} deep"));
        }
    }
    Ok(())
}

/// Without control characters, and with the ampersands that start no entity escaped.
fn mended(text: &str) -> String {
    const ENTITIES: [&str; 6] = ["amp;", "lt;", "gt;", "quot;", "apos;", "#"];
    let text = text.replace(|c: char| c.is_control() && !matches!(c, '\t' | '\n' | '\r'), " ");
    let mut pieces = text.trim().split('&');
    let mut mended = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        mended += if ENTITIES.iter().any(|entity| piece.starts_with(entity)) { "&" } else { "&amp;" };
        mended += piece;
    }
    mended
}

fn end_of_root_name(text: &str) -> usize {
    let starts_element = |&at: &usize| !text[at + 1..].starts_with(['?', '!']);
    let start = text.match_indices('<').map(|(at, _)| at).find(starts_element).unwrap_or(0);
    start + text[start..].find(|c: char| c.is_whitespace() || c == '>' || c == '/').unwrap_or(0)
}
