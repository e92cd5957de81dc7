//! Paged mode, threads and cold starts.

use k2store::{ErrorKind, Layout, OpenOptions, Store};

use crate::bytes::PAGE;
use crate::{TestStore, answers, right_answers, samples};

fn store(layout: Layout) -> TestStore {
    TestStore::new(samples::pair(samples::patchwork([50, 135]), layout, 40))
}

fn paged(pages: u64) -> OpenOptions {
    OpenOptions::new().paged(pages * PAGE as u64)
}

#[test]
fn answers_are_the_same_in_any_cache_and_on_any_threads() {
    for file in [Layout::Blocks, Layout::Paper].map(store) {
        let expected = right_answers(&OpenOptions::new().threads(1).open(&file.path).unwrap());
        assert!(expected.iter().all(|answer| answer.len() > 2));
        for (pages, threads) in [(0, 1), (3, 8), (4000, 3)] {
            let store = paged(pages).threads(threads).open(&file.path).unwrap();
            assert!(right_answers(&store) == expected, "{pages} pages, {threads} threads");
            store.verify().unwrap();
        }
    }
}

#[test]
fn many_threads_share_a_cache_of_two_pages() {
    let file = store(Layout::Blocks);
    let (expected, store) = (right_answers(&file.open()), paged(2).open(&file.path).unwrap());
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert!(right_answers(&store) == expected));
        }
    });
}

#[test]
fn the_counters_show_that_the_budget_holds() {
    let file = store(Layout::Blocks);
    let after_queries = |options: OpenOptions| {
        let store = options.threads(1).open(&file.path).unwrap();
        assert_eq!(store.counters().pages_read, 0);
        right_answers(&store);
        store.counters()
    };
    let (mapped, roomy) = (after_queries(OpenOptions::new()), after_queries(paged(4000)));
    assert_eq!((mapped.cache_hits, mapped.cache_misses, mapped.cache_evictions), (0, 0, 0));
    assert_eq!((roomy.cache_misses, roomy.cache_evictions), (mapped.pages_read, 0));
    for pages in [1, 5] {
        let tight = after_queries(paged(pages));
        assert_eq!(tight.cache_misses - tight.cache_evictions, pages);
        assert_eq!((tight.pages_read, tight.bytes_read), (tight.cache_misses, tight.cache_misses * PAGE as u64));
        assert!(tight.cache_hits > 0 && tight.cache_misses > roomy.cache_misses);
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    for layout in [Layout::Blocks, Layout::Paper] {
        let build = |threads| {
            let builder = samples::pair(samples::patchwork([270, 270]), layout, 4500);
            TestStore::new(builder.raster(samples::oddities().input(layout)).threads(threads)).read()
        };
        assert!(build(1) == build(5));
    }
}

#[test]
fn truncation_while_open_is_an_error_when_paged() {
    let file = store(Layout::Blocks);
    let store = paged(1).open(&file.path).unwrap();
    std::fs::File::options().write(true).open(&file.path).unwrap().set_len(2 * PAGE as u64).unwrap();
    for answer in answers::of_every_query(&store) {
        let error = answer.unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Damaged { cause, .. } if cause.contains("truncated")), "{error}");
    }
}

#[test]
fn a_store_copied_over_an_open_one_is_an_error_when_paged() {
    let build = |value: u8| {
        let cells = samples::Sample::new("cells", [20, 20], |_, _, noise| value + noise as u8 % (2 + value));
        TestStore::new(samples::pair(cells, Layout::Blocks, 9))
    };
    let (file, other) = (build(0), build(5).read());
    assert_eq!(file.read().len(), other.len());
    let store = paged(1).open(&file.path).unwrap();
    file.write(&other);
    for answer in answers::of_every_query(&store) {
        assert!(matches!(answer.unwrap_err().kind(), ErrorKind::Changed { .. }));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn eviction_is_confirmed_or_refused() {
    let file = store(Layout::Blocks);
    let mapped = file.open();
    let expected = right_answers(&mapped);
    let refusal = Store::evict(&file.path).unwrap_err().to_string();
    assert!(refusal.contains("eviction did not work"), "{refusal}");
    drop(mapped);
    Store::evict(&file.path).unwrap();
    assert!(right_answers(&OpenOptions::new().cold(true).open(&file.path).unwrap()) == expected);
}

#[test]
#[cfg(any(windows, target_vendor = "apple"))]
fn a_start_that_cannot_be_made_cold_is_refused() {
    let file = store(Layout::Blocks);
    for refusal in [Store::evict(&file.path).err(), OpenOptions::new().cold(true).open(&file.path).err()] {
        assert!(refusal.unwrap().to_string().contains("no way to drop a file from its cache"));
    }
}
