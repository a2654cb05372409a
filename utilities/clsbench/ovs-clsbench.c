/* SPDX-License-Identifier: Apache-2.0 */

/* The command line of ovs-clsbench. */

#include <config.h>

#include <getopt.h>

#include "command-line.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "util.h"
#include "utilities/clsbench/advise/collect.h"
#include "utilities/clsbench/advise/print.h"
#include "utilities/clsbench/analyze.h"
#include "utilities/clsbench/generate.h"
#include "utilities/clsbench/readers/workload.h"
#include "utilities/clsbench/run/measure.h"
#include "utilities/clsbench/run/report.h"
#include "utilities/clsbench/save.h"

/* Keeps generated routes well short of all the prefixes that there are. */
#define MAX_GENERATED_RULES 4000000

static unsigned int n_rules;    /* 0 for the generator's default. */
static unsigned int seed = 1;
static struct workload_options workload_options = { .n_packets = 32768 };
static struct measure_options measure_options = { .n_rounds = 7 };
static enum report_format report_format = REPORT_TABLE;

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

/* Exits if writing 'flows' and 'pcap' would lose something.  'input' and
 * 'pcap' may be NULL. */
static void
check_outputs(const char *input, const char *flows, const char *pcap)
{
    if (input && strcmp(input, "-") != 0) {
        save_check_distinct(input, flows);
        if (pcap) {
            save_check_distinct(input, pcap);
        }
    }
    if (pcap) {
        save_check_distinct(flows, pcap);
        save_check_pcap(pcap);
    }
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
    check_outputs(NULL, ctx->argv[2], ctx->argc > 3 ? ctx->argv[3] : NULL);
    rule_set_init(&set);
    generator->make_rules(&set, n);
    save_flows(&set, ctx->argv[2]);

    if (ctx->argc > 3) {
        struct trace trace = TRACE_INITIALIZER;

        traffic_draw(&set, generator->make_packet, workload_options.shape,
                     workload_options.n_packets, DEFAULT_IN_PORT, &trace);
        save_pcap(&trace, ctx->argv[3]);
        trace_destroy(&trace);
    }
    rule_set_destroy(&set);
}

static void
do_convert(struct ovs_cmdl_context *ctx)
{
    const char *trace_name = ctx->argc == 5 ? ctx->argv[3] : NULL;
    const char *pcap_name = ctx->argc > 3 ? ctx->argv[ctx->argc - 1] : NULL;
    struct workload workload;

    check_outputs(ctx->argv[1], ctx->argv[2], pcap_name);
    check_outputs(trace_name, ctx->argv[2], pcap_name);
    workload_load(&workload, ctx->argv[1], trace_name, &workload_options);
    if (workload.file.format != RULES_CLASSBENCH) {
        ovs_fatal(0, "%s: not a ClassBench filter file", ctx->argv[1]);
    }
    save_flows(workload.rules, ctx->argv[2]);
    if (pcap_name) {
        save_pcap(&workload.trace, pcap_name);
    }
    workload_destroy(&workload);
}

static void
do_run(struct ovs_cmdl_context *ctx)
{
    struct measurement measurement;
    struct workload workload;

    measurement_init(&measurement, &measure_options);
    workload_load(&workload, ctx->argv[1], ctx->argc > 2 ? ctx->argv[2] : NULL,
                  &workload_options);

    /* A program that reads the figures still gets all but the speed-up. */
    const char *no_gain = rule_file_why_no_gain(&workload.file);
    if (no_gain) {
        fprintf(report_format == REPORT_TABLE ? stdout : stderr,
                "no gain: %s\n", no_gain);
    }
    if (!no_gain || report_format != REPORT_TABLE) {
        measurement_run(&measurement, &workload);
        report_print(&measurement, &workload, report_format);
    }

    for (size_t i = 0; i < measurement.n_results; i++) {
        const struct result *result = &measurement.results[i];

        if (result->wrong) {
            ovs_fatal(0, "%s gave %.0f wrong answers, the first for %s",
                      result->engine, result->wrong, result->first_wrong);
        }
    }
    measurement_destroy(&measurement);
    workload_destroy(&workload);
}

static void
do_analyze(struct ovs_cmdl_context *ctx)
{
    struct workload workload;

    if (report_format != REPORT_TABLE) {
        ovs_fatal(0, "analyze has no CSV or JSON output");
    }
    workload_options.n_packets = MIN(workload_options.n_packets,
                                     ANALYZE_PACKETS);
    workload_load(&workload, ctx->argv[1], NULL, &workload_options);
    analyze_print(&workload, &workload_options);
    workload_destroy(&workload);
}

static void
do_advise(struct ovs_cmdl_context *ctx)
{
    struct evidence evidence;
    struct advice advice;

    if (report_format == REPORT_CSV) {
        ovs_fatal(0, "advise has no CSV output");
    }
    evidence_init(&evidence);
    collect_evidence(&evidence, ctx->argv + 1, ctx->argc - 1);
    advice_init(&advice, &evidence);
    advice_print(&advice, report_format == REPORT_JSON);
    advice_destroy(&advice);
    evidence_destroy(&evidence);
}

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: measures Open vSwitch's classifier engines\n"
           "usage: %s [OPTIONS] COMMAND [ARG...]\n"
           "\n"
           "  advise [FILE|DIR...]        tell what a switch would gain\n"
           "  run RULES [TRACE]           measure and check each engine\n"
           "  analyze RULES               tell what auto takes, and why\n"
           "  generate KIND FLOWS [PCAP]  make up flows and packets\n"
           "  convert RULES FLOWS [[TRACE] PCAP]\n"
           "                              rewrite ClassBench files\n"
           "\n"
           "advise takes saved output of ovs-ofctl and ovs-appctl, captures\n"
           "or a sosreport.  Without any, it asks the local switch.\n"
           "RULES is a ClassBench filter file, ovs-ofctl add-flows input,\n"
           "or the output of ovs-ofctl dump-flows or dpctl/dump-flows.\n"
           "TRACE is a capture or a ClassBench trace.\n"
           "KIND is acl, firewall, routes, ipv6, fields or explosion.\n"
           "A file named - is standard input or output.\n"
           "\n"
           "Options for run:\n"
           "  --classifier=dpcls|openflow default: dpcls\n"
           "  --engine=NAME[,NAME...]     default: all but rte_acl\n"
           "  --format=table|csv|json     default: table\n"
           "  --rounds=N                  turns per engine (default: 7)\n"
           "  --table=TABLE               default: the largest table\n"
           "  --in-port=PORT              default: the one with most flows\n"
           "\n"
           "Options for made-up rules and packets:\n"
           "  --rules=N                   default: 10000 (explosion: 4)\n"
           "  --packets=N                 default: 32768\n"
           "  --traffic=uniform|zipf      default: uniform\n"
           "  --seed=N                    default: 1\n"
           "\n"
           "Other options:\n"
           "  -h, --help                  display this help message\n"
           "  -V, --version               display version information\n",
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
        OPT_CLASSIFIER = UCHAR_MAX + 1,
        OPT_ENGINE,
        OPT_FORMAT,
        OPT_ROUNDS,
        OPT_TABLE,
        OPT_IN_PORT,
        OPT_RULES,
        OPT_PACKETS,
        OPT_TRAFFIC,
        OPT_SEED,
    };
    static const struct option long_options[] = {
        {"classifier", required_argument, NULL, OPT_CLASSIFIER},
        {"engine", required_argument, NULL, OPT_ENGINE},
        {"format", required_argument, NULL, OPT_FORMAT},
        {"rounds", required_argument, NULL, OPT_ROUNDS},
        {"table", required_argument, NULL, OPT_TABLE},
        {"in-port", required_argument, NULL, OPT_IN_PORT},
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
        case OPT_CLASSIFIER:
            measure_options.classifier = parse_choice("classifier",
                                                      "dpcls|openflow");
            break;

        case OPT_ENGINE:
            measure_options.engines = optarg;
            break;

        case OPT_FORMAT:
            report_format = parse_choice("format", "table|csv|json");
            break;

        case OPT_ROUNDS:
            measure_options.n_rounds = parse_number("rounds", 1, 10000);
            break;

        case OPT_TABLE:
            workload_options.table = optarg;
            break;

        case OPT_IN_PORT:
            workload_options.in_port = optarg;
            break;

        case OPT_RULES:
            n_rules = parse_number("rules", 1, MAX_GENERATED_RULES);
            break;

        case OPT_PACKETS:
            workload_options.n_packets = parse_number("packets", 1,
                                                      TRACE_MAX_PACKETS);
            break;

        case OPT_TRAFFIC:
            workload_options.shape = parse_choice("traffic", "uniform|zipf");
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
        { "advise", "[FILE|DIR...]", 0, INT_MAX, do_advise, OVS_RO },
        { "run", "RULES [TRACE]", 1, 2, do_run, OVS_RO },
        { "analyze", "RULES", 1, 1, do_analyze, OVS_RO },
        { "convert", "RULES FLOWS [[TRACE] PCAP]", 2, 4, do_convert, OVS_RO },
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
