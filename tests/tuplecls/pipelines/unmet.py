# SPDX-License-Identifier: Apache-2.0
"""Tells which of a release's OpenFlow actions no packet has met."""
import re

# How the switch prints the actions that do not go by their names.
PATTERNS = {
    "OUTPUT": r"output:\d",
    "OUTPUT_REG": r"output:(NXM_NX_REG|reg)",
    "OUTPUT_TRUNC": r"output\(port=",
    "SET_VLAN_VID": r"(mod|set)_vlan_vid:",
    "SET_VLAN_PCP": r"(mod|set)_vlan_pcp:",
    "STRIP_VLAN": r"(strip|pop)_vlan",
    # A conjunction's packets count for the flow that it leads to.
    "CONJUNCTION": r"conj_id=",
    # Only the switch writes this one, into the actions that it freezes.
    "UNROLL_XLATE": r"debug_recirc,.*output:",
}


def release_actions(ovs):
    """Maps each action's constant to its name."""
    header = ovs / "include/openvswitch/ofp-actions.h"
    actions = dict(re.findall(r'^ +OFPACT\((\w+),[^"]*"(\w+)"\)',
                              header.read_text(), re.M))
    assert "OUTPUT" in actions and "GOTO_TABLE" in actions, header
    return actions


def unmet_actions(ovs, flows):
    """'flows' are those that have had packets, as the switch prints them."""
    text = "\n".join(flows)
    return [constant for constant, name in release_actions(ovs).items()
            if not re.search(r"[=,(]" + PATTERNS.get(constant, rf"{name}\b"),
                             text)]
