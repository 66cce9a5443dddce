/* The config file, and every kind of section in it. Loading connects to nothing. */
#include <string.h>

#include "base/tenant.h"
#include "tests/fuzz/fuzz.h"
#include "worker/app.h"

#define START "[root main]\ntype = env\nname = KEY\n[keyturn]\ndatabase = dbname=none\n"

static size_t count(span text, const char *word)
{
    size_t found = 0;
    for (; text.size > 0; span_take(&text, 1)) {
        found += span_starts_with(text, span_of_text(word));
    }
    return found;
}

/* A mutation may have moved it to where a name stands, and names are quoted back. */
static bool has_secret_only_as_such(span input)
{
    return count(input, FUZZ_SECRET) == count(input, "\ntoken = " FUZZ_SECRET) +
                                            count(input, "\nrdkafka.sasl.password = " FUZZ_SECRET) +
                                            count(input, "\ndatabase = password=" FUZZ_SECRET);
}

static void check_sections(const config *conf)
{
    for (size_t i = 0; i < conf->section_count; i++) {
        const settings *section = conf->sections[i];
        EXPECT(config_section(conf, section->kind, section->name) == section);
        EXPECT(section->name[0] == '\0' || name_check("name", section->name, ERR) == ST_OK);
        for (size_t j = 0; j < section->count; j++) {
            const setting *entry = &section->entries[j];
            EXPECT(settings_get(section, entry->key, NULL) == entry->value);
            EXPECT(entry->line > section->line && utf8_valid(span_of_text(entry->value)));
        }
    }
}

static void check(span input)
{
    /* That property has librdkafka load the library that it names. */
    if (count(input, "plugin") > 0) {
        return;
    }
    AUTO(app) loaded = NULL;
    const status result = app_load(fuzz_file(input), &loaded, ERR);
    if (has_secret_only_as_such(input) ? ACCEPTED_QUIETLY(result, ANY_REFUSAL)
                                       : ACCEPTED(result, ANY_REFUSAL)) {
        check_sections(loaded->conf);
        EXPECT(root_set_has(loaded->roots, loaded->conf->root));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, START "lease = 30s ; note\nreceipts = none\nafter_new_key = 'a ; b'\n",
               START "[source \"my files\"]\ntype = dir\npath = objects\nprefix = a/{tenant}/\n",
               START "receipts = s3://bucket/receipts\n[receipts]\nregion = eu-west-1\n"
                     "[source b]\ntype = s3\nbucket = b\nendpoint = http://127.0.0.1:1\n"
                     "part_size = 8MiB\ntransfers = 4\naddressing = path\n",
               START "[source t]\ntype = table\ndatabase = password=" FUZZ_SECRET "\n"
                     "table = \"App\".t\ntenant_column = t\nkey_columns = a, \"b,c\"\n"
                     "value_columns = v\nplaintext = allow\n",
               START "keks = v\n[transit v]\naddress = https://127.0.0.1:1\n"
                     "token = " FUZZ_SECRET "\nnamespace = a/b\n",
               START "[root k]\ntype = awskms\nkey = arn:aws:kms:eu-west-1:1:key/a\n"
                     "[root f]\ntype = file\npath = root.key\n",
               START "[kafka]\nbrokers = 127.0.0.1:1\ntopic = a\nrejected = b\n"
                     "allow = verify, shred\nrdkafka.sasl.password = " FUZZ_SECRET "\n",
               START "[schedule a]\nkind = rotate-dek\nmax_age = 30d\nwindow = 22:00-04:00\n"
                     "[schedule b]\nkind = verify\ncron = 30 3 * * sun\ntenants = a, b\n");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 1000)
