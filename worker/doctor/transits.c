#include "kms/transit/transit.h"
#include "worker/doctor/exam.h"

static status try_engine(const settings *section, error *err)
{
    AUTO(transit) engine = NULL;
    PASS(transit_open(section, &engine, err));
    AUTO(http_loop) loop = transit_borrow_loop(engine);
    SCOPED(buf) id = {0};
    PASS(transit_identify(engine, loop, &id, err));

    /* No tenant's key has this name, but the same policy covers it. */
    SCOPED(transit_key) key = {0};
    const status result = transit_key_read(engine, loop, "keyturn-doctor", &key, err);
    return result == ST_NOT_FOUND ? ST_OK : result;
}

void examine_transits(exam *run)
{
    const config *conf = run->loaded->conf;
    for (size_t i = 0; i < conf->section_count; i++) {
        const settings *section = conf->sections[i];
        if (text_equal(section->kind, "transit")) {
            AUTO(char) subject = string_format("transit %s", section->name);
            error problem = {0};
            exam_judge(run, subject, "engine", try_engine(section, &problem), &problem,
                       "it answers, and the token may read tenants' keys");
        }
    }
}
