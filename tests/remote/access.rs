//! Who is contacted, with which credentials, and who is trusted.

use std::process::Command;
use std::sync::LazyLock;

use crate::server::{CERTIFICATE, Reply, Server, status};
use crate::{SECRET, k2, printed, refusal, store_of};

static SMALL: LazyLock<Vec<u8>> = LazyLock::new(|| store_of(4, 40));

/// A bucket, and a stand-in for the metadata service that hands out a role's keys.
struct Cloud {
    bucket: Server,
    metadata: Server,
}

impl Cloud {
    fn new() -> Self {
        let cloud = Self { bucket: Server::new(), metadata: Server::new() };
        cloud.bucket.put("s.k2", &SMALL);
        cloud.metadata.put("token", b"token");
        cloud.metadata.put("", b"reader");
        let keys = format!(
            r#"{{"AccessKeyId":"ROLEKEY","SecretAccessKey":"{SECRET}","Token":"t","Expiration":"2120-01-01T00:00:00Z"}}"#
        );
        cloud.metadata.put("reader", keys.as_bytes());
        cloud
    }

    fn top_k(&self) -> Command {
        let mut command = k2(&["topk", "s3://bucket/year=2020/s.k2"]);
        command.env("AWS_ENDPOINT_URL", &self.bucket.root);
        command.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", &self.metadata.root);
        command
    }

    fn signed_top_k(&self) -> Command {
        let mut command = self.top_k();
        command.envs([
            ("AWS_ACCESS_KEY_ID", "OWNKEY"),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_SESSION_TOKEN", SECRET),
        ]);
        command
    }

    fn is_all_signed_by(&self, key: &str) -> bool {
        let signature = format!("AWS4-HMAC-SHA256 Credential={key}/");
        let requests = self.bucket.requests();
        requests.iter().all(|request| request.header("authorization").is_some_and(|text| text.starts_with(&signature)))
    }
}

#[test]
fn with_no_keys_requests_go_unsigned_and_nobody_else_is_asked() {
    let cloud = Cloud::new();
    let elsewhere = [
        ("AWS_METADATA_ENDPOINT", cloud.metadata.root.as_str()),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &cloud.metadata.root),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", CERTIFICATE),
        ("AWS_ENDPOINT_URL_STS", &cloud.metadata.root),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", CERTIFICATE),
        ("AWS_ROLE_ARN", "role"),
        ("HTTP_PROXY", &cloud.metadata.root),
    ];
    printed(cloud.top_k().envs(elsewhere));
    cloud.bucket.reply(|_| status(403));
    assert!(refusal(cloud.top_k().envs(elsewhere)).contains("unsigned"));
    assert!(cloud.bucket.requests().iter().all(|request| request.header("authorization").is_none()));
    assert!(cloud.metadata.requests().is_empty());
}

#[test]
fn keys_sign_each_request_and_stay_out_of_messages() {
    let cloud = Cloud::new();
    printed(cloud.signed_top_k().env("K2_AWS_ROLE", "1"));
    assert!(cloud.is_all_signed_by("OWNKEY") && cloud.metadata.requests().is_empty());
    assert_eq!(cloud.bucket.requests()[0].target, "/bucket/year%3D2020/s.k2");
    cloud.bucket.reply(|_| status(403));
    assert!(refusal(&mut cloud.signed_top_k()).contains("AWS_ACCESS_KEY_ID"));
    cloud.bucket.reply(|_| Reply::Status(301, "x-amz-bucket-region: eu-west-2\r\n".into()));
    assert!(refusal(&mut cloud.signed_top_k()).contains("eu-west-2; set AWS_REGION"));
}

#[test]
fn a_role_is_asked_for_once_the_user_opts_in() {
    let cloud = Cloud::new();
    printed(cloud.top_k().env("K2_AWS_ROLE", "1"));
    assert!(cloud.is_all_signed_by("ROLEKEY"));
    cloud.metadata.reply(|_| status(404));
    assert!(refusal(cloud.top_k().env("K2_AWS_ROLE", "1")).contains("no credentials can be had"));
}

#[test]
fn bad_settings_are_refused_before_any_request() {
    let cloud = Cloud::new();
    for (name, value) in [
        ("AWS_ACCESS_KEY_ID", ""),
        ("AWS_SESSION_TOKEN", "a\nb"),
        ("AWS_REGION", "a b"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:1"),
    ] {
        assert!(refusal(cloud.signed_top_k().env(name, value)).contains("AWS_"), "{name}");
    }
    assert!(cloud.bucket.requests().is_empty());
}

#[test]
fn certificates_are_verified() {
    let server = Server::with_tls();
    let url = server.put("s.k2", &SMALL);
    let message = refusal(&mut k2(&["topk", &url]));
    assert!(message.contains("no secure connection") && message.contains("certificate"), "{message}");
    let other_name = url.replace("127.0.0.1", "localhost");
    assert!(refusal(k2(&["topk", &other_name]).env("SSL_CERT_FILE", CERTIFICATE)).contains("not valid for name"));
    assert!(server.requests().is_empty());
    for variable in ["SSL_CERT_FILE", "AWS_CA_BUNDLE"] {
        printed(k2(&["topk", &url]).env(variable, CERTIFICATE));
    }

    let plain = Server::new();
    let location = format!("Location: {}\r\n", plain.put("s.k2", &SMALL));
    server.reply(move |_| Reply::Status(302, location.clone()));
    assert!(refusal(k2(&["topk", &url]).env("SSL_CERT_FILE", CERTIFICATE)).contains("not secure"));
}

#[test]
fn a_redirect_leaves_the_host_only_if_allowed_and_takes_no_password_along() {
    let named = Server::new();
    let other = Server::new();
    other.put("s.k2", &SMALL);
    let moved = format!("Location: http://localhost:{}/s.k2?key={SECRET}\r\n", other.port);
    named.reply(move |request| match request.target.as_str() {
        "/old.k2" => Reply::Status(301, "Location: /new.k2\r\n".into()),
        _ => Reply::Status(302, moved.clone()),
    });
    let url = format!("http://me:{SECRET}%21@127.0.0.1:{}/old.k2", named.port);
    assert!(refusal(&mut k2(&["topk", &url])).contains("another host, localhost"));
    assert!(other.requests().is_empty());
    printed(k2(&["topk", &url]).env("K2_FOLLOW_REDIRECTS", "1"));
    assert!(
        named.requests().iter().all(|request| request.header("authorization") == Some("Basic bWU6aHVzaDBodXNoIQ=="))
    );
    assert!(other.requests().iter().all(|request| request.header("authorization").is_none()));
}
