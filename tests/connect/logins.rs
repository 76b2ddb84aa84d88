//! MySQL's and MariaDB's ways of logging in, over each kind of connection.

use rowstream::{Database, ErrorKind};

use crate::clients::{Parts, mysql};
use crate::support::TestDb;
use crate::{all, ask, assert_fails};

on_mysql!(each_plugin_logs_in_with_tls_without_it_and_over_a_unix_socket);

fn each_plugin_logs_in_with_tls_without_it_and_over_a_unix_socket(db: &TestDb) {
    let (parts, user) = (Parts::of(db), format!("u{}", &db.name()[10..]));
    let plugins: &[_] = if db.is_mariadb() {
        let _ = db.try_texts("INSTALL SONAME 'auth_ed25519'");
        &["VIA ed25519 USING PASSWORD('{}')", "BY '{}'"]
    } else {
        &["WITH sha256_password BY '{}'", "WITH caching_sha2_password BY '{}'"]
    };
    let role = format!("r{user}");
    db.run(format!("CREATE ROLE {role}"));
    let long = "a-password-that-is-longer-than-the-nonce";
    for (plugin, password) in plugins.iter().flat_map(|plugin| [(plugin, long), (plugin, "")]) {
        if password.is_empty() && plugin.contains("ed25519") {
            continue;
        }
        db.run(format!("CREATE USER {user} IDENTIFIED {}", plugin.replace("{}", password)));
        db.run(format!("GRANT SELECT ON {}.* TO {user}", db.name()));
        let to = if db.is_mariadb() { "FOR" } else { "TO" };
        db.run(format!("GRANT {role} TO {user}; SET DEFAULT ROLE {role} {to} {user}"));
        let plain = format!("{}?sslmode=disable", db.url());
        if !password.is_empty() && !db.is_mariadb() {
            let url = plain.replace(&parts.login, &format!("{user}:{password}"));
            let opened = Database::open(format!("{url}&allowPublicKeyRetrieval=false"));
            assert_fails(opened, ErrorKind::Connect, &["allowPublicKeyRetrieval"]);
        }
        for url in [plain, format!("{}?sslmode=no-verify&compress=true", db.url()), db.socket_url()]
        {
            let with = |password: &str| url.replace(&parts.login, &format!("{user}:{password}"));
            assert_eq!(
                ask(&with(password), "SELECT CURRENT_USER()").expect(plugin),
                format!("{user}@%")
            );
            assert_fails(Database::open(with("wrong")), ErrorKind::Connect, &["denied"]);
            // A reset logs in once more, on the same connection.
            let pool = Database::builder(with(password)).reset_on_return().open().unwrap();
            assert_eq!(
                all(&pool, "SELECT CONNECTION_ID()"),
                all(&pool, "SELECT CONNECTION_ID()"),
                "{plugin}"
            );
            assert_eq!(all(&pool, format!("SELECT CURRENT_ROLE() LIKE '%{role}%'")), [1]);
        }
        let options = [&format!("--user={user}"), &*format!("--password={password}")];
        assert_eq!(mysql(db, &options, "SELECT CURRENT_USER()").unwrap(), format!("{user}@%"));
        db.run(format!("DROP USER {user}"));
    }
    db.run(format!("DROP ROLE {role}"));
}
