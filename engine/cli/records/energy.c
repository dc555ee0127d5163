/* Prints the energy accounts. */
#include <stdio.h>

#include "../accounts.h"
#include "../period.h"
#include "rows.h"
#include "wattloop/services/inventory.h"
#include "wattloop/store/store.h"

typedef struct EnergyCommand {
    char *folder;
    json_t *inventory;
    Zone *zone;
    AccountRange range;
    Accounts accounts;
} EnergyCommand;

static const char *currency_of(const EnergyCommand *command)
{
    const char *currency = json_string_value(json_object_get(command->inventory, "currency"));

    return currency ? currency : "";
}

static void print_table(const EnergyCommand *command)
{
    Buffer remarks = { 0 };

    if (!command->accounts.count) {
        puts("The accounts do not reach into that time.");
        return;
    }
    TextTable table =
        accounts_table(&command->accounts, command->range.by, command->zone, currency_of(command));
    table_flush(&table, false);
    accounts_remark(&remarks, &command->accounts, currency_of(command));
    printf("\nTimes are in %s.\n%s", zone_name(command->zone), buffer_text(&remarks));
    buffer_deinit(&remarks);
}

static bool print_rows(const EnergyCommand *command, bool json, Error *error)
{
    ExportRows rows = { .columns = account_columns, .json = json };
    bool written = true;

    for (size_t i = 0; written && i < command->accounts.count; i++) {
        const Account *account = &command->accounts.items[i];
        json_t *row = json ? account_json(account) : account_csv_row(account, command->zone);
        written = rows_add(&rows, row);
        json_decref(row);
    }
    return rows_finish(&rows, false, error);
}

static bool read_range(EnergyCommand *command, const Arguments *arguments, Error *error)
{
    const char *by = option_text(arguments, "by");
    int period = by ? text_index(account_period_names, by) : BY_DAY;
    AccountRange *range = &command->range;

    if (period < 0)
        return error_set(error, "--by takes hour, day, month or year");
    if (option_given(arguments, "json") && option_given(arguments, "csv"))
        return error_set(error, "give either --json or --csv");
    *range = (AccountRange){ NEVER, NEVER, (AccountPeriod)period };
    return (command->zone = option_zone(arguments, command->inventory, error)) &&
           option_time(arguments, "from", command->zone, &range->from, error) &&
           option_time(arguments, "to", command->zone, &range->to, error) &&
           (account_range_is_sound(*range) ||
            error_set(error, "--from must be earlier than --to, which is not included"));
}

static int print_accounts(EnergyCommand *command, const Arguments *arguments)
{
    bool json = option_given(arguments, "json");
    Error error;

    if (!(command->inventory = inventory_read(command->folder, &error)))
        return fail_with(&error);
    if (!read_range(command, arguments, &error))
        return usage_error(arguments, "%s", error.text);
    if (!energy_read(command->folder, command->zone, command->range, &command->accounts, &error))
        return fail_with(&error);
    if (energy_is_filling(command->folder))
        fputs("warning: the past is still being filled in from history, so the latest part is "
              "missing\n",
              stderr);
    if (json || option_given(arguments, "csv"))
        return print_rows(command, json, &error) ? EXIT_SUCCESS : fail_with(&error);
    print_table(command);
    return EXIT_SUCCESS;
}

static int run(const Arguments *arguments)
{
    EnergyCommand command = { .folder = store_folder_for(option_text(arguments, "state")) };
    int status = print_accounts(&command, arguments);

    free(command.accounts.items);
    zone_free(command.zone);
    json_decref(command.inventory);
    free(command.folder);
    return status;
}

static const Option options[] = {
    { "state", "DIR", "the controller's state folder", false },
    { "by", "PERIOD", "hour, day (the default), month or year", false },
    { "from", "TIME", "a date, a time, or how long ago", false },
    { "to", "TIME", "up to this time, and not including it (default: now)", false },
    { "timezone", "ZONE", "for the options and the periods (default: the site's)", false },
    { "json", NULL, "print an array, oldest first", false },
    { "csv", NULL, "print a table for a spreadsheet", false },
    { 0 },
};

const Command cli_energy = {
    .name = "energy",
    .group = GROUP_OPERATE,
    .usage = "[--by hour|day|month|year] [--from TIME] [--to TIME] [--json | --csv] [OPTIONS]",
    .summary = "Show what was made, used, paid and saved",
    .details = "Works whether or not the controller is running. Without --from it shows today's\n"
               "hours, this month's days, this year's months, or every year.\n"
               "\n"
               "  wattloop energy --by month --from 2026-01-01 --to 2027-01-01",
    .options = { options },
    .run = run,
};
