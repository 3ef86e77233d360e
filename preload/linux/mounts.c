#include "preload/linux/mounts.h"

#include "preload/base/files.h"
#include "preload/base/span.h"
#include "preload/base/vector.h"

#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/xattr.h>

bool path_is_below(const char *path, const char *folder)
{
    const size_t length = folder[1] == '\0' ? 0 : strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/' && path[length + 1] != '\0';
}

/* The kernel writes blanks and backslashes as a backslash and three octal digits. */
static void take_field(Span *line, Text *field)
{
    const Span escaped = span_take_until(line, ' ');
    text_truncate(field, 0);
    for (const char *at = escaped.start; at < escaped.end; at++) {
        char byte = *at;
        if (byte == '\\' && escaped.end - at > 3) {
            byte = (char)((at[1] - '0') << 6 | (at[2] - '0') << 3 | (at[3] - '0'));
            at += 3;
        }
        text_add_bytes(field, &byte, 1);
    }
}

void mounts_each(void (*visit)(void *context, const char *path, const char *type), void *context)
{
    Text table = {0};
    Text path = {0};
    Text type = {0};
    text_add_file(&table, "/proc/self/mounts");
    for (Span rest = span_of(text_string(&table)); !span_is_empty(rest);) {
        Span line = span_take_until(&rest, '\n');
        span_take_until(&line, ' ');
        take_field(&line, &path);
        take_field(&line, &type);
        visit(context, text_string(&path), text_string(&type));
    }
    text_release(&type);
    text_release(&path);
    text_release(&table);
}

bool mounts_are_privileged(void)
{
    return setxattr(MOUNTS_SCRATCH, "trusted.librepeat", "", 0, 0) == 0;
}

bool mount_overlay(int lower, const char *upper, const char *target, bool has_one_device)
{
    char work[64];
    char layers[256];
    snprintf(work, sizeof work, "%s-work", upper);
    /* With privileges, old folders can be renamed and hard links stay together. */
    snprintf(layers, sizeof layers, "lowerdir=/proc/self/fd/%d,upperdir=%s,workdir=%s,xino=%s,%s", lower,
             upper, work, has_one_device ? "on" : "off",
             mounts_are_privileged() ? "redirect_dir=on,index=on" : "userxattr");
    return mkdir(work, S_IRWXU) == 0 && mount("librepeat", target, "overlay", 0, layers) == 0;
}

bool mount_bind(int source, const char *target)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", source);
    return mount(path, target, NULL, MS_BIND | MS_REC, NULL) == 0;
}
