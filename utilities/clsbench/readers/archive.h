/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_ARCHIVE_H
#define CLSBENCH_READERS_ARCHIVE_H 1

/* Reads the files in a tar archive as they pass by.  Nothing is written to
 * disk, so their names can do no harm.  See input.h for the return values. */

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "compiler.h"

/* Of an archive once it is decompressed, and of a file that is read. */
#define ARCHIVE_MAX_BYTES (UINT64_C(16) << 30)
#define ARCHIVE_MAX_FILE_BYTES (UINT64_C(1) << 30)

struct archive_reader {
    /* Each regular file whose path has 'folder' in it goes to take(). */
    const char *folder;
    void (*take)(FILE *, const char *path, void *aux);
    void *aux;

    bool is_archive;            /* Set once a tar header is found. */
};

char *archive_read_stream(struct archive_reader *, FILE *)
    OVS_WARN_UNUSED_RESULT;
char *archive_read_file(struct archive_reader *, const char *path)
    OVS_WARN_UNUSED_RESULT;

#endif /* clsbench/readers/archive.h */
