/* SPDX-License-Identifier: Apache-2.0 */

/* The command line of ovs-clsbench. */

#include <config.h>

#include <getopt.h>

#include "command-line.h"
#include "generate.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "rule-set.h"
#include "save.h"
#include "trace.h"
#include "util.h"

/* Keeps generated routes well short of all the prefixes that there are. */
#define MAX_GENERATED_RULES 4000000

static unsigned int n_rules;    /* 0 for the generator's default. */
static unsigned int n_packets = 32768;
static unsigned int seed = 1;
static enum traffic_shape traffic_shape = TRAFFIC_UNIFORM;

static void
seed_random(void)
{
    /* Small seeds start badly, and 0 is not allowed. */
    uint32_t mixed = (seed + 1) * UINT32_C(2654435761);

    random_set_seed(mixed ? mixed : 1);
}

static const struct generator *
find_generator(const char *name)
{
    struct ds names = DS_EMPTY_INITIALIZER;
    const struct generator *generator;

    for (size_t i = 0; (generator = generator_at(i)); i++) {
        if (!strcmp(generator->name, name)) {
            ds_destroy(&names);
            return generator;
        }
        ds_put_format(&names, "%s%s", i ? ", " : "", generator->name);
    }
    ovs_fatal(0, "unknown kind of rules \"%s\" (choose from %s)",
              name, ds_cstr(&names));
}

static void
do_generate(struct ovs_cmdl_context *ctx)
{
    const struct generator *generator = find_generator(ctx->argv[1]);
    size_t n = n_rules ? n_rules : generator->default_rules;
    struct rule_set set;

    if (n < generator->min_rules) {
        ovs_fatal(0, "%s takes at least %"PRIuSIZE" rules",
                  generator->name, generator->min_rules);
    }
    rule_set_init(&set);
    generator->make_rules(&set, n);
    save_flows(&set, ctx->argv[2]);

    if (ctx->argc > 3) {
        struct trace trace = TRACE_INITIALIZER;

        traffic_draw(&set, generator->make_packet, traffic_shape, n_packets,
                     u16_to_ofp(1), &trace);
        save_pcap(&trace, ctx->argv[3]);
        trace_destroy(&trace);
    }
    rule_set_destroy(&set);
}

OVS_NO_RETURN static void
usage(void)
{
    printf("\
%s: measures Open vSwitch's classifier engines\n\
usage: %s [OPTIONS] COMMAND [ARG...]\n\
\n\
  generate KIND FLOWS [PCAP]  make up flows and packets; KIND is acl,\n\
                              firewall, routes, ipv6, fields or explosion\n\
\n\
Options for made-up rules and packets:\n\
  --rules=N                   number of rules (default: 10000)\n\
  --packets=N                 number of packets (default: 32768)\n\
  --traffic=uniform|zipf      how often packets repeat (default: uniform)\n\
  --seed=N                    the same seed gives the same output\n\
\n\
Other options:\n\
  -h, --help                  display this help message\n\
  -V, --version               display version information\n",
           program_name, program_name);
    exit(EXIT_SUCCESS);
}

static unsigned int
parse_number(const char *option, unsigned int min, unsigned int max)
{
    unsigned int value;

    if (!str_to_uint(optarg, 10, &value) || value < min || value > max) {
        ovs_fatal(0, "--%s takes a number from %u to %u, not \"%s\"",
                  option, min, max, optarg);
    }
    return value;
}

/* Returns the position of the option's argument in 'choices', which looks like
 * "a|b|c". */
static int
parse_choice(const char *option, const char *choices)
{
    const char *choice = choices;

    for (int i = 0; *choice; i++) {
        size_t len = strcspn(choice, "|");

        if (len == strlen(optarg) && !strncmp(choice, optarg, len)) {
            return i;
        }
        choice += len + (choice[len] == '|');
    }
    ovs_fatal(0, "--%s takes %s, not \"%s\"", option, choices, optarg);
}

static void
parse_options(int argc, char *argv[])
{
    enum {
        OPT_RULES = UCHAR_MAX + 1,
        OPT_PACKETS,
        OPT_TRAFFIC,
        OPT_SEED,
    };
    static const struct option long_options[] = {
        {"rules", required_argument, NULL, OPT_RULES},
        {"packets", required_argument, NULL, OPT_PACKETS},
        {"traffic", required_argument, NULL, OPT_TRAFFIC},
        {"seed", required_argument, NULL, OPT_SEED},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    int c;

    while ((c = getopt_long(argc, argv, "hV", long_options, NULL)) != -1) {
        switch (c) {
        case OPT_RULES:
            n_rules = parse_number("rules", 1, MAX_GENERATED_RULES);
            break;

        case OPT_PACKETS:
            n_packets = parse_number("packets", 1, TRACE_MAX_PACKETS);
            break;

        case OPT_TRAFFIC:
            traffic_shape = parse_choice("traffic", "uniform|zipf");
            break;

        case OPT_SEED:
            seed = parse_number("seed", 0, UINT_MAX);
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);

        default:
            exit(EXIT_FAILURE);
        }
    }
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "generate", "KIND FLOWS [PCAP]", 2, 3, do_generate, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_EMER);
    parse_options(argc, argv);
    seed_random();

    struct ovs_cmdl_context ctx = {
        .argc = argc - optind,
        .argv = argv + optind,
    };
    ovs_cmdl_run_command(&ctx, commands);
    return EXIT_SUCCESS;
}
