/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/collect.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util.h"
#include "utilities/clsbench/readers/archive.h"

#define MAX_DEPTH 8
#define SOS_FOLDER "sos_commands/openvswitch/"

/* Between two readings of a running switch's counters. */
#define SAMPLE_SECONDS 1

/* Files. */

/* A sosreport names a file for its command, with "_" between the words, so
 * the bridge comes last, after any options. */
static const char *
bridge_of(const char *path)
{
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    const char *command = strstr(name, "dump-flows_");

    if (command) {
        name = command + strlen("dump-flows_");
        while (name[0] == '-' || !strncmp(name, "OpenFlow1", 9)) {
            const char *end = strchr(name, '_');

            if (!end) {
                break;
            }
            name = end + 1;
        }
    }
    return name;
}

static void
read_stream(struct evidence *e, FILE *stream, const char *name,
            const char *bridge)
{
    struct input in;

    input_init(&in, stream, name);
    evidence_read(e, &in, bridge);
    input_destroy(&in);
}

static void
read_file(struct evidence *e, const char *path)
{
    FILE *stream = fopen(path, "rb");

    if (!stream) {
        ovs_fatal(errno, "%s: cannot open", path);
    }
    read_stream(e, stream, path, bridge_of(path));
    fclose(stream);
}

static bool
is_folder(const char *path)
{
    struct stat s;

    return !stat(path, &s) && S_ISDIR(s.st_mode);
}

/* Follows no links, of which a sosreport has many. */
static void
read_folder(struct evidence *e, const char *path, int depth)
{
    char *ours = xasprintf("%s/"SOS_FOLDER, path);
    const char *top = is_folder(ours) ? ours : path;
    struct dirent **entries;
    int n = scandir(top, &entries, NULL, versionsort);

    if (n < 0) {
        ovs_fatal(errno, "%s: cannot read", top);
    }
    for (int i = 0; i < n; i++) {
        char *child = abs_file_name(top, entries[i]->d_name);
        struct stat s;

        if (entries[i]->d_name[0] == '.' || lstat(child, &s)) {
            /* Not evidence. */
        } else if (S_ISDIR(s.st_mode) && depth < MAX_DEPTH) {
            read_folder(e, child, depth + 1);
        } else if (S_ISREG(s.st_mode) && !access(child, R_OK)) {
            read_file(e, child);
        }
        free(child);
        free(entries[i]);
    }
    free(entries);
    free(ours);
}

static void
read_member(FILE *stream, const char *path, void *e)
{
    read_stream(e, stream, path, bridge_of(path));
}

/* Returns false if 'path' is no archive. */
static bool
read_archive(struct evidence *e, const char *path)
{
    struct archive_reader reader = {
        .folder = SOS_FOLDER, .take = read_member, .aux = e,
    };
    size_t n_before = e->n_files;
    char *error = archive_read_file(&reader, path);

    if (error) {
        /* A part of a dump would give advice that looks as good as any. */
        ovs_fatal(0, "%s: %s", path, error);
    } else if (reader.is_archive && e->n_files == n_before) {
        ovs_fatal(0, "%s: the archive has no "SOS_FOLDER"; unpack it and name "
                  "its files", path);
    }
    return reader.is_archive;
}

/* The local switch. */

/* Runs an ovs-appctl 'command' with 'arg', which may be null.  Returns a file
 * with its output, or NULL if it failed. */
static FILE *
appctl(const char *command, const char *arg)
{
    FILE *output = tmpfile();
    pid_t pid = output ? fork() : -1;
    int status = -1;

    if (pid < 0) {
        ovs_fatal(errno, "cannot run ovs-appctl");
    } else if (!pid) {
        dup2(fileno(output), STDOUT_FILENO);
        dup2(fileno(output), STDERR_FILENO);
        execlp("ovs-appctl", "ovs-appctl", "--timeout=60", command, arg,
               (char *) NULL);
        _exit(127);
    }

    if (waitpid(pid, &status, 0) < 0 || status || fseek(output, 0, SEEK_SET)) {
        fclose(output);
        return NULL;
    }
    return output;
}

static void
ask(struct evidence *e, const char *command, const char *arg)
{
    FILE *output = appctl(command, arg);

    if (output) {
        read_stream(e, output, command, arg ? arg : "");
        fclose(output);
    }
}

/* Asks 'command' about each name that 'list' prints. */
static void
ask_for_each(struct evidence *e, const char *list, const char *command)
{
    struct ds name = DS_EMPTY_INITIALIZER;
    FILE *names = appctl(list, NULL);

    if (!names) {
        ovs_fatal(0, "no answer to \"ovs-appctl %s\"; run this as root where "
                  "ovs-vswitchd runs, or give it files", list);
    }
    while (!ds_get_line(&name, names)) {
        ask(e, command, ds_cstr(&name));
    }
    ds_destroy(&name);
    fclose(names);
}

/* The counters come first, before the dumps can disturb them. */
static void
ask_switch(struct evidence *e)
{
    ask(e, "dpif-netdev/pmd-perf-show", NULL);
    if (counters_have_packets(&e->counters)) {
        ask(e, "dpif-netdev/pmd-stats-show", NULL);
        xsleep(SAMPLE_SECONDS);
        ask(e, "dpif-netdev/pmd-stats-show", NULL);
    }
    ask(e, "coverage/show", NULL);
    ask(e, "upcall/show", NULL);
    ask_for_each(e, "ofproto/list", "bridge/dump-flows");
    ask_for_each(e, "dpctl/dump-dps", "dpctl/dump-flows");
}

/* Reads the 'n' files, folders or archives in 'names'.  With none, asks the
 * switch. */
void
collect_evidence(struct evidence *e, char *const names[], size_t n)
{
    if (!n) {
        ask_switch(e);
        return;
    }

    for (size_t i = 0; i < n; i++) {
        if (!strcmp(names[i], "-")) {
            read_stream(e, stdin, "standard input", "");
        } else if (is_folder(names[i])) {
            read_folder(e, names[i], 0);
        } else if (!read_archive(e, names[i])) {
            read_file(e, names[i]);
        }
    }
    if (e->n_useless_files == e->n_files) {
        fputs(ds_cstr(&e->warnings), stderr);
        ovs_fatal(0, "found no flows, counters or packets in %"PRIuSIZE" "
                  "files; see ovs-clsbench(8) for what to collect",
                  e->n_files);
    }
}
