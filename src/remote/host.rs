//! What all the files on one host share: the throttle on their requests, and their connections.

use std::path::Path;
use std::sync::{Arc, Mutex, Weak};

use super::throttle::Throttle;
use super::transport::Pooled;
use crate::model::url::shown;
use crate::support::locked;

/// A host is known for as long as any of its files is open. In S3, each bucket counts as one.
static HOSTS: Mutex<Vec<(String, Weak<Host>)>> = Mutex::new(Vec::new());

#[derive(Default)]
pub(super) struct Host {
    pub throttle: Throttle,
    pub agents: Mutex<Vec<Pooled>>,
}

impl Host {
    pub fn of(url: &Path) -> Arc<Self> {
        // The scheme, what lies between its slashes, and the host with its port.
        let name = shown(url).to_string_lossy().to_lowercase().split('/').take(3).collect::<String>();
        let mut hosts = locked(&HOSTS);
        hosts.retain(|(_, host)| host.strong_count() > 0);
        let known = hosts.iter().filter(|(own, _)| *own == name).find_map(|(_, host)| host.upgrade());
        known.unwrap_or_else(|| {
            let host = Arc::default();
            hosts.push((name, Arc::downgrade(&host)));
            host
        })
    }
}

#[cfg(test)]
#[test]
fn files_share_a_host_by_its_name_and_port() {
    let host = |url: &str| Host::of(url.as_ref());
    let first = host("https://a.example/one.tif?key=1");
    assert!(Arc::ptr_eq(&first, &host("https://me:pass@A.example/in/two.tif")));
    assert!(!Arc::ptr_eq(&first, &host("https://a.example:8443/one.tif")));
}
