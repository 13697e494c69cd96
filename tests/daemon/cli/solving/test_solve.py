import json
import math
import re
import shlex
import sys

import pytest

from daemon.cli import main
from daemon.cli.commands.solve import command
from daemon.cli.solving.models import MODELS
from tests.support.daemon import linkdelay

MG1 = "mg1 --arrival-rate 0.5 --service"


@pytest.fixture
def solve(monkeypatch, capsys, tmp_path):
    """What the command prints, or its complaint. In this process, which spares the start-up."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["linkdelay", "solve", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr().out
        return ended.value.code or (json.loads(printed) if "--json" in line else printed)

    return run


def test_the_real_command_gives_the_md1_quantiles():
    line = "solve M/G/1 --arrival-rate 900 --service det:1ms --percentiles 99.999,99 --at 1ms"
    done = linkdelay(*line.split())
    title, _, heading, length, wait, _ = (row.split() for row in done.stdout.splitlines())
    assert (title, done.stderr) == (["mg1:", "load", "0.9"], "")
    assert heading == ["result", "mean", "std", "p99", "p99.999", "P(>1ms)"]
    assert wait[3:] == ["0.0218982", "0.0552454", f"{1 - 0.1 * math.exp(0.9):.6g}"]
    assert (length[1], length[-1]) == ("4.95", "-")


def test_a_link_is_given_and_answered_in_an_engineers_units(solve):
    printed = solve("--rate 10Gbit/s --packet 1500B --load 0.8 --buffer 2MB")
    assert "capacity 1333" in printed
    assert re.search(r"^wait +2\.4 µs ", printed, re.MULTILINE)
    assert re.search(r"^response +180 ns ", solve("--rate 100Gbit/s --load 0.5"), re.MULTILINE)


def test_imix_in_a_buffer_of_bytes(solve):
    line = "mg1 --rate 10Gbit/s --packet IMIX --load 0.8 --buffer 2MB --at 1us"
    mean_bytes = 0.8 / 0.4 * (7 * 40**2 + 4 * 576**2 + 1500**2) / (7 * 40 + 4 * 576 + 1500)
    results = solve(f"{line} --json")["results"]
    assert results["wait"]["mean"] == pytest.approx(mean_bytes * 8e-10, rel=1e-4)
    assert results["queue_bytes"]["sf"] == {"1us": None}
    assert re.search(r"^queue_bytes +1\.76 kB ", solve(line), re.MULTILINE)


@pytest.mark.parametrize(
    ("line", "figure", "least"),
    [
        (
            "mm1 --traffic 1Gbit/s --least rate --target p99=1ms",
            "rate_bps",
            1e9 + 12e6 * math.log(100),
        ),
        ("mm1 --arrival-rate 3 --least rate --target mean=0.5", "service_rate", 5),
        ("mm1 --rate 1Gbit/s --load 0.5 --least buffer --target loss=1%", "buffer_packets", 6),
        ("mg1k --arrival-rate 1 --service exp:1 --least buffer --target loss=0.11", "buffer", 9),
        ("--rate 1Gbit/s --traffic 2.5Gbit/s --least servers --target mean=1s", "servers", 3),
    ],
)
def test_the_least_value_that_meets_a_target(solve, line, figure, least):
    assert solve(f"{line} --json")["figures"][f"least_{figure}"] == pytest.approx(least, rel=2e-6)


def test_a_printed_least_rate_is_rounded_up(solve):
    assert "least_rate 1.02 Gbit/s" in solve("mm1 --traffic 1G --least rate --target mean=1ms")


def test_json_for_mm1(solve):
    found = solve("mm1 --arrival-rate 1 --service-rate 2 --at 3 --percentiles 90 --json")
    assert found["figures"] == pytest.approx({"utilization": 0.5, "blocking": 0, "throughput": 1})
    length, response = found["results"]["queue_length"], found["results"]["response"]
    assert (length["percentiles"], length["sf"]) == ({"90": 3}, {"3": pytest.approx(1 / 16)})
    assert response["percentiles"]["90"] == pytest.approx(math.log(10))
    assert (response["mean"], response["std"]) == pytest.approx((1, 1))


MEANS = [
    ("mm1 --arrival-rate 1 --service-rate 1 --capacity 4", "queue_length", 2),
    ("mmm --arrival-rate 2 --service-rate 1 --servers 3", "wait", 4 / 9),
    (f"{MG1} exp:0.5 --batch 2", "queue_length", 1.5),
    (f"{MG1} exp:1 --result busy-period", "busy_period", 2),
    ("mg1k --arrival-rate 1 --service exp:1 --capacity 4", "queue_length", 2),
    ("mdc --arrival-rate 0.5 --service det:1", "wait", 0.5),
    ("ndd1 --sources 2 --period 4s --service det:1", "wait", 1 / 8),
    ("mmpp --arrival-rates 0.5,0.5 --switching-rates 0,1/2,0 --service exp:1", "wait", 1),
    ("vacations --arrival-rate 0.5 --service exp:1 --vacation exp:3", "wait", 4),
    ("sharing --arrival-rate 0.5 --service exp:1", "response", 2),
    ("--rate 8 --packet 1B --load 50%", "wait", 0.5),
    ("--rate 8 --packet 1@1B,1@3B --traffic 4bit/s", "wait", 1.25),
    ("link --rate 8 --packet exp:1B --load 1 --buffer 4p", "queue_length", 2),
    ("mm1 --rate 1.2Mbit/s --load 1 --buffer 40ms", "queue_length", 2),
    ("mmm --rate 12kbit/s --traffic 24kbit/s --servers 3", "wait", 4 / 9),
    ("gg1 --rate 12kbit/s --interarrival exp:2", "wait", 0.5),
    ("mginf --arrival-rate 3 --service det:2", "queue_length", 6),
    ("gg1 --interarrival exp:2 --service erlang:2,1 --method cepstrum", "wait", 0.75),
    ("gmm --interarrival exp:0.5 --service-rate 1 --servers 3", "wait", 4 / 9),
    ("priority" + " --arrival-rate 0.25 --service exp:1" * 2, "waits[1]", 4 / 3),
    ("bulk --arrival-rate 0.75 --service exp:1 --capacity 2", "queue_length", 1),
    ("slotted --arrivals 0.5,0.3,0.2", "queue_length", 41 / 30),
    (
        "moving-average --weights 1,0,1 --source poisson:0.25 --weights 1 --source poisson:0.3",
        "queue_length",
        3.27606,
    ),
    ("on/off --p01 0.2 --p11 0.2 --arrivals 2", "queue_length", 0.4 + 0.2 / 0.6),
    ("star --p01 0.1,0.05,0.2 --p11 0.6,0.8,0.3", "queue_length", 1.88366),
]


@pytest.mark.parametrize(("line", "result", "mean"), MEANS)
def test_known_means(solve, line, result, mean):
    assert solve(f"{line} --json")["results"][result]["mean"] == pytest.approx(mean, rel=3e-6)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_in_the_help_and_gives_all_its_results(solve, name):
    assert re.search(rf"^ +{name}  ", solve("--help"), re.MULTILINE)
    line = next(line for line, _, _ in MEANS if line.replace("/", "-").startswith(f"{name} "))
    offered = MODELS[name].usual + MODELS[name].on_request
    found = solve(f"{line.removesuffix(' --batch 2')} --result {','.join(offered)} --json")
    assert {result.partition("[")[0] for result in found["results"]} == set(offered)


@pytest.mark.parametrize("line", re.findall(r"linkdelay solve (.*)", command.__doc__))
def test_the_examples_in_the_help(solve, line):
    assert "mean" in str(solve(line))


@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        ("det:1000ms", 1),
        ("'Erlang(stages=4, mean=1)'", 1.25),
        ("hyperexp:0.8@0.5,0.2@3", 4),
        ("lognorm:0.5,mean=1", math.exp(0.25)),
        ("expon:loc=0.5,mean=1", 1.25),
        ("uniform:loc=0.5,scale=1", 13 / 12),
        ("pareto:1.5,mean=1", None),
    ],
)
def test_times(solve, service, second_moment):
    mean = solve(f"{MG1} {service} --result wait --percentiles 50 --json")["results"]["wait"][
        "mean"
    ]
    assert mean == (second_moment and pytest.approx(second_moment / 2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_samples_from_a_file(solve, tmp_path, encoding):
    (tmp_path / "t.csv").write_bytes('time\r\n# a\r\n500 ms\r\n\r\n"1.5" # b'.encode(encoding))
    (tmp_path / "n.csv").write_bytes("0\n0\n0\n2\n".encode(encoding))
    assert solve(f"{MG1} @t.csv --json")["results"]["wait"]["mean"] == pytest.approx(0.625)
    assert solve("slotted --arrivals @n.csv --json")["figures"]["load"] == 0.5


def test_a_plot_marks_the_percentiles(solve, tmp_path):
    solve("mm1 --arrival-rate 1 --service-rate 2 --plot tails.svg")
    picture = (tmp_path / "tails.svg").read_text()
    assert all(label in picture for label in ("queue length", "p90 = 3", "p90 = 2.303"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("md1", "unknown model 'md1': choose from mm1, "),
        ("mg1", "mg1 needs --arrival-rate, --service"),
        (f"{MG1} exp:1 --buffer 3", "mg1 takes no --buffer: it takes --arrival-rate"),
        ("", "name a MODEL"),
        ("--load 0.5", "needs --rate"),
        ("--rate 1G", "exactly one of --load, --traffic"),
        ("--rate 1G --load 1.1", "unstable"),
        ("--rate 1G --load 0.5 --buffer 2M", "'2M' is not a buffer"),
        ("--rate 1G --load 0.5 --buffer 1kB", "holds no packet of 1500"),
        ("--rate 1G --load 0.5 --packet jumbo", "one of the mixes imix"),
        ("--rate 1G --load 0.5 --packet imix --servers 2", "packets of one size"),
        ("slotted --rate 1G", "slotted takes no --rate"),
        ("--load 0.5 --least rate --target p99=1ms", "give --traffic"),
        ("--traffic 1G --least rate --target p999=1ms", "as in p99.9"),
        ("--traffic 1G --least rate", "needs a --target"),
        ("--rate 1G --load 2 --least buffer --target loss=1%", "no buffer loses less than 0.5"),
        (f"{MG1} exp:1 --service exp:1", "takes --service only once"),
        (f"{MG1} exp:2", "the queue is unstable: the load is 1"),
        (f"{MG1} 1", "--service: '1' is not a distribution of a time, such as exp:1"),
        (f"{MG1} exp:-1", "--service: mean must be positive"),
        (f"{MG1} exp:1parsec", "'1parsec' is not a time"),
        (f"{MG1} erlang:2", "write it as erlang:STAGES,MEAN"),
        (f"{MG1} exp:mean=1,mean=2", "gives a parameter twice"),
        (f"{MG1} hyperexp:0.5,0.5", "WEIGHT@MEAN"),
        (f"{MG1} expon:1", "expon takes nothing by place"),
        (f"{MG1} gamma", "gamma takes A by place"),
        (f"{MG1} gamma:1,mean=1,scale=1", "either mean= or scale="),
        (f"{MG1} pareto:0.5,mean=1", "the mean of pareto so shaped must be finite"),
        (f"{MG1} describe:1", "'describe' is no distribution"),
        (f"{MG1} norm", "must not be negative"),
        (f"{MG1} @none.txt", "cannot read none.txt"),
        (f"{MG1} @bad.txt", "bad.txt, line 2: '0,5' is not a time .* decimal point"),
        (f"{MG1} exp:1 --result idle", "no result 'idle': it has queue_length"),
        (f"{MG1} exp:1 --percentiles 100", "between 0 and 100"),
        (f"{MG1} exp:1 --plot tails.txt", r"--plot needs a .*\.png"),
        ("mm1 --arrival-rate nan --service-rate 1", "--arrival-rate: 'nan' is not a number"),
        ("slotted --arrivals 0.9", "write poisson:0.9"),
        ("slotted --arrivals 0.5,0.4", "must sum to 1"),
        ("slotted --arrivals expon", "must be a discrete distribution"),
        ("slotted --arrivals zipf:4,loc=-1", "queue_length did not converge: .* buffer"),
    ],
)
def test_complaints(solve, tmp_path, line, cause):
    (tmp_path / "bad.txt").write_text("1\n0,5\n")
    assert re.match(f"linkdelay: .*{cause}", solve(line))
