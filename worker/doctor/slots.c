#include "jobs/slots.h"
#include "worker/doctor/exam.h"

void examine_slots(exam *run)
{
    if (!run->has_keys || run->loaded->store != NULL) {
        return;
    }
    AUTO(json_t) report = NULL;
    error problem = {0};
    const status result = key_slots_report(&run->loaded->space, NULL, &report, &problem);
    if (result != ST_OK && result != ST_NOT_FOUND) {
        exam_fail(run, "key slots", "records", result, &problem);
    }

    size_t sound = 0;
    for (size_t i = 0; i < json_array_size(report); i++) {
        const json_t *entry = json_array_get(report, i);
        const status judged = key_slot_judge(entry, &problem);
        sound += text_equal(json_get_text(entry, "state"), "sound");
        if (judged != ST_OK) {
            exam_fail(run, "key slots", "boxes", judged, &problem);
        }
    }
    if (sound > 0) {
        exam_pass(run, "key slots", "boxes", "%s slot%s every KEK that %s should",
                  text_count(sound).text, sound == 1 ? " holds" : "s hold",
                  sound == 1 ? "it" : "they");
    }
}
