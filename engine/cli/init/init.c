#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../device/scan.h"
#include "wattloop/base/embedded.h"

static char *site_path(const char *place)
{
    size_t length = strlen(place);

    if (length >= 4 && strcmp(place + length - 4, ".lua") == 0)
        return mem_strdup(place);
    return mem_format("%s%ssite.lua", place, length && place[length - 1] != '/' ? "/" : "");
}

/* Gives the first errno, which says more than the "no such file" that would follow it. */
static int make_folders(char *path)
{
    int problem = 0;

    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(path, 0777) != 0 && errno != EEXIST && !problem)
            problem = errno;
        *slash = '/';
    }
    return problem;
}

/* The devices go before the starter's examples of one, and its first line no longer holds. */
static bool print_starter(FILE *file, const char *devices)
{
    const char *text = embedded_find("engine/cli/init/site.lua")->data;

    if (!devices)
        return fputs(text, file) >= 0;
    const char *body = strchr(text, '\n'), *examples = strstr(body, "\n--| device ");
    examples = examples ? examples + 1 : body + strlen(body);
    return fprintf(file,
                   "-- A wattloop site. As it stands it reads the devices that were found.%.*s%s%s",
                   (int)(examples - body), body, devices, examples) >= 0;
}

static bool refuse_existing(const char *path, Error *error)
{
    return error_set(error, "%s is there already, and is left as it is; name another file", path);
}

static bool write_starter(char *path, const char *devices, Error *error)
{
    int folder_problem = make_folders(path);
    FILE *file = fopen(path, "wxe");

    if (!file && errno == EEXIST)
        return refuse_existing(path, error);
    if (!file)
        return error_set(error, "cannot make %s: %s", path,
                         strerror(folder_problem ? folder_problem : errno));
    bool written = print_starter(file, devices);
    if (fclose(file) == 0 && written)
        return true;
    error_format(error, "", "cannot write %s: %s", path, strerror(errno));
    unlink(path);
    return false;
}

/* A scan can take minutes, so a file that is in the way is reported first. */
static int find_devices(const Arguments *arguments, const char *path, Buffer *devices)
{
    Error error;

    if (access(path, F_OK) == 0 && !refuse_existing(path, &error))
        return fail_with(&error);
    int status = scan_devices(arguments, devices);
    if (status != EXIT_SUCCESS || devices->length > 0)
        return status;
    fprintf(stderr, "no device was recognised, so %s was not written\n", path);
    return EXIT_FAILURE;
}

static int run(const Arguments *arguments)
{
    char *path = site_path(arguments->word_count ? arguments->words[0] : "");
    Buffer devices = { 0 };
    Error error;
    int status = arguments->given_count ? find_devices(arguments, path, &devices) : EXIT_SUCCESS;

    if (status == EXIT_SUCCESS && !write_starter(path, devices.data, &error))
        status = fail_with(&error);
    if (status == EXIT_SUCCESS)
        printf("Wrote %s. %s; then:\n"
               "  wattloop check %s            looks for mistakes\n"
               "  wattloop sim --site %s       tries it on simulated devices\n"
               "  wattloop run %s --dry-run    reads the real ones, and writes nothing\n",
               path,
               devices.data ? "Give the devices names of your own"
                            : "Open it in a text editor, and name your devices",
               path, path, path);
    buffer_deinit(&devices);
    free(path);
    return status;
}

const Command cli_init = {
    .name = "init",
    .group = GROUP_SITE,
    .usage = "[PATH] [LINE]",
    .summary = "Write a commented starter site",
    .details =
        "PATH is a file that ends in .lua, or a folder to hold site.lua (default: this one).\n"
        "It never replaces a file. With a LINE, it scans that first, and declares what it "
        "finds.\n" LINE_HELP,
    .max_words = 1,
    .options = { line_options, scan_options },
    .run = run,
};
