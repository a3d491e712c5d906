"""TLS, SASL and missing rights, on a broker of its own."""

import os
import subprocess

import pytest
from confluent_kafka import admin
from support.curves import plain_storm, write_lines
from support.kafka import Broker
from support.processes import Programs, cli, free_port, get, need, until

pytestmark = pytest.mark.services

PASSWORD = "correct-horse-battery"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder, openssl = tmp_path_factory.mktemp("guarded"), need("openssl", "openssl")
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [openssl, *request.split(), "-keyout", "key.pem", "-out", "cert.pem"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    plain, sasl, tls, controller = (free_port() for _ in range(4))
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{sasl},SSL://127.0.0.1:{tls}"
    modules = "org.apache.kafka.common.security"
    with Programs(folder) as programs:
        broker = Broker(
            programs,
            f"controller.quorum.voters=1@127.0.0.1:{controller}",
            f"listeners={listeners},CONTROLLER://127.0.0.1:{controller}",
            f"advertised.listeners={listeners}",
            "listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL",
            *("ssl.keystore.type=PEM", f"ssl.keystore.location={folder}/both.pem"),
            *("ssl.truststore.type=PEM", f"ssl.truststore.location={folder}/cert.pem", "ssl.client.auth=required"),
            "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            f"listener.name.sasl_ssl.plain.sasl.jaas.config={modules}.plain.PlainLoginModule required "
            f'user_boss="{PASSWORD}" user_clerk="{PASSWORD}";',
            *(
                f"listener.name.sasl_ssl.scram-sha-{bits}.sasl.jaas.config={modules}.scram.ScramLoginModule required;"
                for bits in (256, 512)
            ),
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users=User:ANONYMOUS;User:boss;User:CN=test",
            port=plain,
        )
        broker.start().wait()
        for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
            credential = admin.UserScramCredentialUpsertion(
                "boss", admin.ScramCredentialInfo(mechanism, 4096), PASSWORD.encode()
            )
            broker.admin("alter_user_scram_credentials", [credential])
        broker.keys, broker.sasl, broker.tls = folder, f"127.0.0.1:{sasl}", f"127.0.0.1:{tls}"
        yield broker


def login(guarded, topic, user, mechanism="PLAIN"):
    return (
        "--kafka",
        guarded.sasl,
        "--topic",
        topic,
        "--tls-ca",
        guarded.keys / "cert.pem",
        "--sasl-mechanism",
        mechanism,
        "--sasl-username",
        user,
    )


def secret(password=PASSWORD):
    return os.environ | {"STORMDEPTH_SASL_PASSWORD": password}


def test_every_way_of_logging_in(programs, guarded, topic, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    daemon = programs.daemon(
        *login(guarded, topic, "boss", "SCRAM-SHA-512"), "--sasl-password-file", tmp_path / "password"
    ).ready()
    certificate = (
        "--tls-ca",
        guarded.keys / "cert.pem",
        "--tls-cert",
        guarded.keys / "cert.pem",
        "--tls-key",
        guarded.keys / "key.pem",
    )
    ways = [
        login(guarded, topic, "boss"),
        login(guarded, topic, "boss", "scram-sha-256"),
        ("--kafka", guarded.tls, "--topic", topic, *certificate),
    ]
    for number, way in enumerate(ways):
        cli("publish", *way, write_lines(tmp_path / "a.jsonl", [plain_storm(number)]), env=secret())
    assert len(guarded.read(f"{topic}.scores", 3)) == 3
    assert PASSWORD not in daemon.log + "".join(
        get(daemon.url + path)[1] for path in ("/", "/metrics", "/api/overview")
    )


def test_a_wrong_password_or_an_unknown_certificate_is_named(programs, guarded, topic, tmp_path):
    daemon = programs.daemon(*login(guarded, topic, "boss"), env=secret("wrong-guess"))
    file = write_lines(tmp_path / "a.jsonl", [plain_storm()])
    assert "certificate verify failed" in cli("publish", "--kafka", guarded.tls, "--tls", file, code=1).stderr
    until(lambda: "Authentication failed" in get(daemon.url + "/-/ready")[1], "the cause")
    assert "wrong-guess" not in daemon.log + get(daemon.url)[1]


def test_missing_rights_list_the_topics_and_the_documented_rights_suffice(programs, guarded, topic):
    def allow(kind, name, *operations):
        where = admin.ResourceType[kind], name, admin.ResourcePatternType.PREFIXED, "User:clerk", "*"
        guarded.admin(
            "create_acls",
            [admin.AclBinding(*where, admin.AclOperation[one], admin.AclPermissionType.ALLOW) for one in operations],
        )

    allow("TOPIC", topic, "READ", "WRITE")
    allow("GROUP", f"stormdepth.{topic}", "READ")
    allow("TRANSACTIONAL_ID", f"stormdepth.{topic}", "WRITE")
    guarded.create(topic)
    refusal = cli("run", *login(guarded, topic, "clerk"), "--listen", "127.0.0.1:0", env=secret(), code=2).stderr
    assert refusal.count("kafka-topics.sh --create") == 5
    assert (
        f"--topic {topic}.state --partitions 1 --config max.message.bytes=2097152 --config cleanup.policy=compact"
        in refusal
    )
    for suffix in ("scores", "alerts", "rejected", "routed", "state"):
        guarded.create(f"{topic}.{suffix}")
    programs.daemon(*login(guarded, topic, "clerk"), env=secret()).ready()
    guarded.send(topic, [plain_storm()])
    assert len(guarded.read(f"{topic}.scores", 1)) == 1
