/*
 * One object on its way through the native format, with its key kept granted. One thread each.
 *
 * It holds the data key only while it derives the object's own key from it. Before it gives out
 * bytes, it has a grant that has ended renewed: that moves the key's cutoff, or finds the key gone.
 */
#pragma once

#include "lib/client.h"

typedef struct object_flow object_flow;

/* Both check the client and the names. The client must outlast the flow. */
status object_start_sealing(keyturn_client *client, const char *tenant, const char *key_name,
                            object_flow **flow, error *err);
status object_start_opening(keyturn_client *client, const char *tenant, object_flow **flow,
                            error *err);

void object_flow_free(object_flow *flow);
DEFINE_AUTO(object_flow, object_flow_free)

/* Says that time may pass, or has, in the caller's hands. */
void object_pause(object_flow *flow);

/* As a format's feed. It must not be called after last or a failure. */
status object_feed(object_flow *flow, span bytes, bool last, sink out, error *err);

uint64_t object_sealed_size(uint64_t plain_size);
uint64_t object_plain_size(uint64_t sealed_size);

/* The key that first bytes name; ST_CORRUPT if they are not an object's. */
status object_key_id(span head, key_id *id, error *err);

status object_renew(keyturn_client *client, const char *tenant, span head, error *err);
