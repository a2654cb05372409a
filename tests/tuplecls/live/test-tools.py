# SPDX-License-Identifier: Apache-2.0
"""The commands with which an operator looks at live tables."""
import re
import sys
from pathlib import Path

from dummy import DummySwitch, run_case
from inputs import ALWAYS, access_list, coverage, hosts, packet
from tuplecls import frames
from tuplecls.switch import SwitchError

HOWTO = "Documentation/howto/dropped-packet.rst"

# The status with which Autotest skips a group.
SKIP = 77


def refusal(switch, *command):
    try:
        output = switch.call(*command)
    except SwitchError as error:
        return str(error)
    raise AssertionError(output)


def load_two_tables(switch):
    switch.load([*hosts(30, "goto_table:1", "cookie=HOST,"),
                 *hosts(2, "3", "table=1,cookie=0xa00HOST,")])
    switch.send([packet(250 * i + host) for i in range(3)
                 for host in (*range(20), 1, 40)])
    switch.revalidate()


def paths(ovs):
    def explain(pattern):
        return [switch.call("tuplecls/path", id_) for id_ in re.findall(
            pattern, switch.call("dpctl/dump-flows"), re.M)]

    with DummySwitch(ovs, ALWAYS) as switch:
        load_two_tables(switch)
        [text] = explain(r"recirc_id\((\w+)\).*actions:3$")
        assert "  br0 table 0: 30 flows with actions=goto_table:1\n" in text
        assert "    and 10 more" in text, text
        assert ("""  br0 table 1: 2 flows with actions=output:3
    n_packets=6, cookie=0xa002, priority=10,ip,nw_dst=10.0.1.1 actions=output:3
    n_packets=3, cookie=0xa001,""") in text, text
        assert "  br0 table 1: cookie=0xa001, priority=10," in text, text

        assert sorted(re.search(r"table (\d): no flow matches", text)[1]
                      for text in explain(r"recirc_id\((\w+)\).*:drop")) == [
            "0", "1"]
        assert sorted(text.split(": ")[1] for text in explain(
            r"actions:recirc\((\w+)\)")) == [
            f"a search of br0 table {n}\n" for n in (0, 1)]

        for word in ("x", "7", "0x180000001"):
            assert "not a path ID" in refusal(switch, "tuplecls/path", word)
        assert "no megaflow" in refusal(switch, "tuplecls/path", "0x8fffffff")
        assert "no path has" in refusal(switch, "ofproto/trace",
                                        "recirc_id(0x8fffffff),in_port(1)")


def detrace(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        if "ofproto/detrace" not in switch.call("list-commands"):
            sys.exit(SKIP)
        load_two_tables(switch)
        ufid = re.search(r"(ufid:[\w-]+).*actions:p3,",
                         switch.call("dpctl/dump-flows", "-m"))[1]
        cookies = re.findall(r"cookie=0x(\w+)",
                             switch.call("ofproto/detrace", ufid))
        assert sorted(int(cookie, 16) for cookie in cookies) == [
            *range(1, 21), 0xa001, 0xa002], cookies


def python_parser(ovs):
    """Stock's ovs.flow reads our dumps wherever it reads those of stock's
    code.  Before 3.5, it cannot read the "dp-extra-info" that "-m" gives to
    every megaflow of stock's, so it also gets the dump without that."""
    sys.path.append(re.search(r"^abs_srcdir = (.*)",
                              (ovs / "Makefile").read_text(), re.M)[1]
                    + "/python")
    from ovs.flow.kv import ParseError
    from ovs.flow.odp import ODPFlow

    def reads(dump):
        try:
            return all(map(ODPFlow, re.findall(".*actions:.*", dump)))
        except ParseError:
            return False

    stock = {"classifier-engine": "tss", "dpcls-engine": "tss"}
    results = []
    for settings in stock, ALWAYS:
        with DummySwitch(ovs, settings) as switch:
            switch.load([*access_list("ct(commit,table=1)", 100),
                         *hosts(30, "dec_ttl,3", "table=1,")])
            switch.send([packet(7 * n) for n in range(100)])
            plain, named, more = (switch.call("dpctl/dump-flows", *options)
                                  for options in ((), ("--names",), ("-m",)))
            assert "ct_tuple4" in more and "actions:drop" in plain, more
            assert ("recirc_id(0x8" in plain) == (settings is ALWAYS), plain
            results.append([reads(dump) for dump in (
                more, plain, named, re.sub(", dp-extra-info:.*", "", more))])
    assert results[0] == results[1] and all(results[1][1:]), results


def skeleton(text):
    return re.sub(r" *\d[\d.]*", "N", text)


def monitoring(ovs):
    """The lines that exporters match are those of a switch with no live table,
    and the upcalls in them are all of the translations."""
    commands = ("dpif-netdev/pmd-stats-show", "dpif-netdev/pmd-perf-show",
                "dpctl/show", "memory/show")
    outputs = {}
    for mode in ("never", "auto"):
        with DummySwitch(ovs, {"live-tables": mode}) as switch:
            switch.load(access_list("3"))
            switch.settle()
            switch.revalidate()
            switch.call("revalidator/pause")
            before = coverage(switch, "xlate_actions")
            switch.send([packet(4 * n) for n in range(1000)])
            n_translations = coverage(switch, "xlate_actions") - before
            outputs[mode] = [switch.call(command) for command in commands]
            stats = outputs[mode][0]
            upcalls = int(re.search(r"(?:success upcall|Upcalls): +(\d+)",
                                    stats)[1])
            assert upcalls == switch.upcalls() == n_translations, (
                stats, n_translations)
            assert re.search(r"(received|Rx packets): +1000\s", stats), stats

            threads = dict(re.findall(r"  (.*): (\d+)",
                                      switch.call("tuplecls/threads")))
            assert int(threads["live packets"]) == switch.live_packets()
            assert all((int(threads[name]) > 0) == (mode == "auto")
                       for name in ("live packets", "cycles per live packet",
                                    "translations for live tables")), threads
            switch.call("revalidator/resume")
    for never, auto in zip(*outputs.values()):
        assert skeleton(never) == skeleton(auto), (never, auto)


def summary(ovs):
    with DummySwitch(ovs) as switch:
        switch.load([*access_list("goto_table:9"), "table=9,actions=3"])
        switch.settle()
        switch.send([packet(4 * n) for n in range(1000)])
        _, large, small = map(str.split, switch.call(
            "ofproto/classifier-show", "--summary", "br0").splitlines())
        assert large[:3] == ["0", "1000", "5"], large
        assert large[4:6] == ["yes", switch.shown("live packets")], large
        assert int(large[5]) > 0 and float(large[6]) > 0, large
        assert small == ["9", "1", "1", "tss", "no", "0", "0.0"], small
        for words in (("--summary",), ("br0", "0", "0")):
            assert "usage" in refusal(switch, "ofproto/classifier-show",
                                      *words)


def blocked(network, host):
    return frames.udp_frame((f"11.0.{network}.{host}", 1000),
                            (f"10.0.{network}.1", 80), bytes(18))


def howto(ovs):
    """Runs the page's commands.  Its output has "..." for any text, is wrapped
    at will, and may have other path IDs than this switch."""
    page = (Path(__file__).resolve().parents[3] / HOWTO).read_text()
    page = re.sub(r"\\\n +", "", page)
    ids = {}
    examples = re.findall(r"^    \$ (.*)\n((?:    (?!\$).*\n|\n(?=    ))*)",
                          page, re.M)
    assert len(examples) >= 5, examples
    with DummySwitch(ovs, {"live-tables": "always"}) as switch:
        switch.load([
            *access_list("goto_table:1"), "priority=0,actions=goto_table:1",
            *(f"cookie={0xb000 + n:#x},priority=20,ip,nw_src=11.0.{n}.0/24,"
              f"nw_dst=10.0.{n}.1,actions=drop" for n in range(20, 23)),
            "table=1,ip,actions=3"])
        switch.settle()
        switch.send([packet(4 * n) for n in range(500)])
        switch.send([blocked(21, n) for n in range(1, 201)]
                    + [blocked(20, 9)] * 3)
        switch.revalidate()
        for command, shown in examples:
            output = switch.run("sh", "-c", re.sub(
                r"0x8\w{7}", lambda m: ids[m[0]], command))
            output = "".join(output.split())
            pattern = re.escape("".join(shown.split()))
            pattern = pattern.replace(r"\.\.\.", ".*?")
            named = re.findall(r"0x8\w{7}", pattern)
            found = re.fullmatch(re.sub(r"0x8\w{7}", r"(0x8\\w{7})", pattern),
                                 output)
            assert found, f"{command}\n{output}"
            for name, real in zip(named, found.groups()):
                assert ids.setdefault(name, real) == real, output


if __name__ == "__main__":
    run_case(globals())
