openapi: 3.1.0
info:
  title: keyturn
  version: "1"
  description: >-
    The service of `keyturn serve`. Bytes are base64, and times are RFC 3339 in UTC.
    `x-allow` is the word that a client's `allow` needs for an operation.
servers:
  - url: http://127.0.0.1:8060
security:
  - token: []
  - spiffe: []

paths:
  /healthz:
    get:
      operationId: health
      summary: Whether the process answers. Touches no database
      security: []
      responses:
        "200":
          description: It does
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
        4XX: {$ref: "#/components/responses/Rejected"}

  /readyz:
    get:
      operationId: readiness
      summary: Whether the databases and the root answer
      security: []
      responses:
        "200":
          description: They do
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/encrypt:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: encrypt
      summary: Encrypt bytes in the object format
      x-allow: encrypt
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/PlaintextOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/SealedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/decrypt:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: decrypt
      summary: Decrypt an object
      x-allow: decrypt
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CiphertextOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/OpenedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/reencrypt:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: reencrypt
      summary: Move an object to the active key
      x-allow: reencrypt
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CiphertextOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/SealedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/datakey:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: datakey
      summary: Hand out a data key
      x-allow: datakey
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/KeyChoiceOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/DataKeyOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/generate:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: generate
      summary: Make a fresh key, plain and wrapped, that is stored nowhere
      x-allow: generate
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/KeyNameOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/GeneratedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/unwrap:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: unwrap
      summary: Open a generated key
      x-allow: unwrap
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/WrappedKeyOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/OpenedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/rewrap:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    post:
      operationId: rewrap
      summary: Move a generated key to the active key
      x-allow: rewrap
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/WrappedKeyOrBatch"}}}
      responses:
        "200":
          description: The result, or one for each item
          content: {application/json: {schema: {$ref: "#/components/schemas/RewrappedOrBatch"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/keys:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    get:
      operationId: listKeys
      summary: List a tenant's keys, without their bytes
      x-allow: keys
      responses:
        "200":
          description: As `keyturn --json keys`
          content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}
    post:
      operationId: createKey
      summary: Create a named key
      x-allow: create-key
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewKey"}}}
      responses:
        "200":
          description: It was there already
          content: {application/json: {schema: {$ref: "#/components/schemas/NamedKey"}}}
        "201":
          description: It is new
          content: {application/json: {schema: {$ref: "#/components/schemas/NamedKey"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/receipt:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    get:
      operationId: getReceipt
      summary: The signed receipt of an erasure
      x-allow: receipt
      parameters:
        - {name: key, in: query, description: Of that named key, schema: {$ref: "#/components/schemas/Name"}}
        - {name: id, in: query, description: Of that request, schema: {$ref: "#/components/schemas/Name"}}
      responses:
        "200":
          description: As `keyturn --json receipt show`
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/secrets:
    parameters: [{$ref: "#/components/parameters/Tenant"}]
    get:
      operationId: listSecrets
      summary: List a tenant's secrets, without their values
      x-allow: list-secrets
      parameters: [{$ref: "#/components/parameters/UnderKey"}]
      responses:
        "200":
          description: The secrets
          content: {application/json: {schema: {$ref: "#/components/schemas/Secrets"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/tenants/{tenant}/secrets/{name}:
    parameters:
      - {$ref: "#/components/parameters/Tenant"}
      - {$ref: "#/components/parameters/Secret"}
    put:
      operationId: putSecret
      summary: Store a secret
      x-allow: put-secret
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewSecret"}}}
      responses:
        "200":
          description: It is stored
          content: {application/json: {schema: {$ref: "#/components/schemas/Secret"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}
    get:
      operationId: getSecret
      summary: Read a secret
      x-allow: get-secret
      parameters: [{$ref: "#/components/parameters/UnderKey"}]
      responses:
        "200":
          description: With its value
          content: {application/json: {schema: {$ref: "#/components/schemas/Secret"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}
    delete:
      operationId: deleteSecret
      summary: Delete a secret
      x-allow: delete-secret
      parameters:
        - {$ref: "#/components/parameters/UnderKey"}
        - {name: if_version, in: query, schema: {$ref: "#/components/schemas/Count"}}
      responses:
        "200":
          description: It is gone
          content: {application/json: {schema: {$ref: "#/components/schemas/Secret"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/jobs:
    post:
      operationId: orderJob
      summary: Order a job
      x-allow: the job's kind
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/JobRequest"}}}
      responses:
        "200":
          description: The job that this request id made before
          content: {application/json: {schema: {$ref: "#/components/schemas/JobOrPruned"}}}
        "202":
          description: A new job
          content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}
    get:
      operationId: listJobs
      summary: List the jobs that the client may see, newest first
      x-allow: jobs
      parameters:
        - {name: state, in: query, schema: {$ref: "#/components/schemas/JobState"}}
        - {name: tenant, in: query, schema: {$ref: "#/components/schemas/Name"}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 500, default: 50}}
        - {name: before, in: query, description: Only jobs with a lower id, schema: {type: integer}}
      responses:
        "200":
          description: Without their failures and census
          content: {application/json: {schema: {$ref: "#/components/schemas/Jobs"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/jobs/{id}:
    parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/JobBy"}]
    get:
      operationId: getJob
      summary: Show a job
      x-allow: jobs
      responses:
        "200":
          description: As `keyturn --json jobs show`
          content: {application/json: {schema: {$ref: "#/components/schemas/JobOrPruned"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

  /v1/jobs/{id}/cancel:
    parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/JobBy"}]
    post:
      operationId: cancelJob
      summary: Cancel a job, or call off a shred
      x-allow: the job's kind
      responses:
        "200":
          description: The cancelled job
          content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        4XX: {$ref: "#/components/responses/Rejected"}
        5XX: {$ref: "#/components/responses/Failed"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
    spiffe: {type: mutualTLS, description: An X.509-SVID}

  parameters:
    Tenant: {name: tenant, in: path, required: true, schema: {$ref: "#/components/schemas/Name"}}
    Secret: {name: name, in: path, required: true, schema: {$ref: "#/components/schemas/Name"}}
    UnderKey:
      name: key
      in: query
      description: Only secrets under that key
      schema: {$ref: "#/components/schemas/Name"}
    Job:
      name: id
      in: path
      required: true
      description: A job's number or its request id
      schema: {$ref: "#/components/schemas/Name"}
    JobBy:
      name: by
      in: query
      description: Which of the two the id is. Without it, an id that fits two jobs is a 409
      schema: {enum: [number, request_id]}

  responses:
    Rejected:
      description: The request is refused. Its code says why
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Failed:
      description: The service cannot do it. After a 503, try again
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Name: {type: string, minLength: 1, maxLength: 128}
    Bytes: {type: string, contentEncoding: base64}
    KeyId: {type: string, pattern: "^[0-9a-f]{32}$"}
    Time: {type: [string, "null"], format: date-time}
    Count: {type: integer, minimum: 0}

    Error:
      type: object
      required: [error]
      additionalProperties: false
      properties:
        error:
          type: object
          required: [code, message]
          additionalProperties: false
          properties:
            code: {$ref: "#/components/schemas/ErrorCode"}
            message: {type: string, minLength: 1}
            hint: {type: string, minLength: 1}
    ErrorCode:
      oneOf:
        - {const: bad_request, x-status: 400}
        - {const: unauthenticated, x-status: 401}
        - {const: forbidden, x-status: 403}
        - {const: not_found, x-status: 404}
        - {const: method_not_allowed, x-status: 405}
        - {const: conflict, x-status: 409}
        - {const: refused, x-status: 409}
        - {const: too_large, x-status: 413}
        - {const: corrupt, x-status: 422}
        - {const: internal, x-status: 500}
        - {const: unavailable, x-status: 503}

    Health:
      type: object
      required: [status]
      additionalProperties: false
      properties:
        status: {const: ok}

    # Calls
    Plaintext:
      type: object
      required: [plaintext]
      additionalProperties: false
      properties:
        plaintext: {$ref: "#/components/schemas/Bytes"}
        key: {$ref: "#/components/schemas/Name"}
    Ciphertext:
      type: object
      required: [ciphertext]
      additionalProperties: false
      properties:
        ciphertext: {$ref: "#/components/schemas/Bytes"}
        key: {$ref: "#/components/schemas/Name"}
    WrappedKey:
      type: object
      required: [wrapped]
      additionalProperties: false
      properties:
        wrapped: {$ref: "#/components/schemas/Bytes"}
        key: {$ref: "#/components/schemas/Name"}
    KeyChoice:
      type: object
      additionalProperties: false
      properties:
        key: {$ref: "#/components/schemas/Name"}
        key_id: {$ref: "#/components/schemas/KeyId"}
    KeyName:
      type: object
      additionalProperties: false
      properties:
        key: {$ref: "#/components/schemas/Name"}
    Sealed:
      type: object
      required: [ciphertext, key_id]
      additionalProperties: false
      properties:
        ciphertext: {$ref: "#/components/schemas/Bytes"}
        key_id: {$ref: "#/components/schemas/KeyId"}
    Opened:
      type: object
      required: [plaintext, key_id]
      additionalProperties: false
      properties:
        plaintext: {$ref: "#/components/schemas/Bytes"}
        key_id: {$ref: "#/components/schemas/KeyId"}
    DataKey:
      type: object
      required: [key_id, key, name, purpose, expires_at, expires_in_ms]
      additionalProperties: false
      properties:
        key_id: {$ref: "#/components/schemas/KeyId"}
        key: {$ref: "#/components/schemas/Bytes"}
        name: {$ref: "#/components/schemas/Name"}
        purpose: {$ref: "#/components/schemas/Purpose"}
        expires_at: {$ref: "#/components/schemas/Time"}
        expires_in_ms: {$ref: "#/components/schemas/Count"}
    Generated:
      type: object
      required: [plaintext, wrapped, key_id]
      additionalProperties: false
      properties:
        plaintext: {$ref: "#/components/schemas/Bytes"}
        wrapped: {$ref: "#/components/schemas/Bytes"}
        key_id: {$ref: "#/components/schemas/KeyId"}
    Rewrapped:
      type: object
      required: [wrapped, key_id]
      additionalProperties: false
      properties:
        wrapped: {$ref: "#/components/schemas/Bytes"}
        key_id: {$ref: "#/components/schemas/KeyId"}

    # Batches of calls
    PlaintextOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Plaintext"}
        - type: object
          required: [items]
          additionalProperties: false
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/Plaintext"}}
            key: {$ref: "#/components/schemas/Name"}
    CiphertextOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Ciphertext"}
        - type: object
          required: [items]
          additionalProperties: false
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/Ciphertext"}}
            key: {$ref: "#/components/schemas/Name"}
    WrappedKeyOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/WrappedKey"}
        - type: object
          required: [items]
          additionalProperties: false
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/WrappedKey"}}
            key: {$ref: "#/components/schemas/Name"}
    KeyChoiceOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/KeyChoice"}
        - type: object
          required: [items]
          additionalProperties: false
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/KeyChoice"}}
            key: {$ref: "#/components/schemas/Name"}
    KeyNameOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/KeyName"}
        - type: object
          required: [items]
          additionalProperties: false
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/KeyName"}}
            key: {$ref: "#/components/schemas/Name"}
    SealedOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Sealed"}
        - type: object
          required: [results]
          additionalProperties: false
          properties:
            results:
              type: array
              items:
                oneOf: [{$ref: "#/components/schemas/Sealed"}, {$ref: "#/components/schemas/Error"}]
    OpenedOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Opened"}
        - type: object
          required: [results]
          additionalProperties: false
          properties:
            results:
              type: array
              items:
                oneOf: [{$ref: "#/components/schemas/Opened"}, {$ref: "#/components/schemas/Error"}]
    DataKeyOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/DataKey"}
        - type: object
          required: [results]
          additionalProperties: false
          properties:
            results:
              type: array
              items:
                oneOf: [{$ref: "#/components/schemas/DataKey"}, {$ref: "#/components/schemas/Error"}]
    GeneratedOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Generated"}
        - type: object
          required: [results]
          additionalProperties: false
          properties:
            results:
              type: array
              items:
                oneOf: [{$ref: "#/components/schemas/Generated"}, {$ref: "#/components/schemas/Error"}]
    RewrappedOrBatch:
      oneOf:
        - {$ref: "#/components/schemas/Rewrapped"}
        - type: object
          required: [results]
          additionalProperties: false
          properties:
            results:
              type: array
              items:
                oneOf: [{$ref: "#/components/schemas/Rewrapped"}, {$ref: "#/components/schemas/Error"}]

    # Named keys and secrets
    Purpose: {enum: [encrypt, sign, secret]}
    NewKey:
      type: object
      required: [name]
      additionalProperties: false
      properties:
        name: {$ref: "#/components/schemas/Name"}
        purpose: {$ref: "#/components/schemas/Purpose", default: encrypt}
        max_age_seconds: {$ref: "#/components/schemas/Count", description: 0 is the same as none}
    NamedKey:
      type: object
      required: [tenant, name, id, purpose, max_age_seconds, state, key_id, version, created_at,
                 due_at]
      additionalProperties: false
      properties:
        tenant: {$ref: "#/components/schemas/Name"}
        name: {$ref: "#/components/schemas/Name"}
        id: {type: integer, minimum: 1, maximum: 4294967295}
        purpose: {$ref: "#/components/schemas/Purpose"}
        max_age_seconds: {type: [integer, "null"], minimum: 1}
        state: {enum: [active, scheduled, shredded]}
        key_id: {oneOf: [{$ref: "#/components/schemas/KeyId"}, {type: "null"}]}
        version: {type: [integer, "null"], minimum: 1}
        created_at: {$ref: "#/components/schemas/Time"}
        due_at: {$ref: "#/components/schemas/Time"}
    NewSecret:
      type: object
      required: [value]
      additionalProperties: false
      properties:
        value: {$ref: "#/components/schemas/Bytes"}
        key: {$ref: "#/components/schemas/Name"}
        if_version: {$ref: "#/components/schemas/Count", description: 0 if it must not exist}
    Secret:
      type: object
      required: [tenant, name, key, key_id, version, size, state, updated_at]
      additionalProperties: false
      properties:
        tenant: {$ref: "#/components/schemas/Name"}
        name: {$ref: "#/components/schemas/Name"}
        key: {type: [string, "null"], description: Null if it is under none of the tenant's keys}
        key_id: {$ref: "#/components/schemas/KeyId"}
        version: {type: integer, minimum: 1}
        size: {$ref: "#/components/schemas/Count"}
        state: {enum: [ok, erased, damaged]}
        updated_at: {$ref: "#/components/schemas/Time"}
        value: {$ref: "#/components/schemas/Bytes", description: Only from getSecret}
    Secrets:
      type: object
      required: [secrets]
      additionalProperties: false
      properties:
        secrets: {type: array, items: {$ref: "#/components/schemas/Secret"}}

    # A tenant's keys and receipt
    KeyState: {enum: [active, superseded, retired, destroyed]}
    Keys:
      type: object
      required: [tenant, keks, deks]
      properties:
        tenant: {$ref: "#/components/schemas/Name"}
        keks:
          type: array
          items:
            type: object
            required: [version, state, created_at]
            properties:
              version: {$ref: "#/components/schemas/Count"}
              state: {$ref: "#/components/schemas/KeyState"}
              created_at: {$ref: "#/components/schemas/Time"}
        deks:
          type: array
          items:
            type: object
            required: [key_id, name, version, state, erased, created_at, cutoff, retired_at]
            properties:
              key_id: {$ref: "#/components/schemas/KeyId"}
              name: {type: string}
              version: {$ref: "#/components/schemas/Count"}
              state: {$ref: "#/components/schemas/KeyState"}
              erased: {type: boolean}
              created_at: {$ref: "#/components/schemas/Time"}
              cutoff: {$ref: "#/components/schemas/Time"}
              retired_at: {$ref: "#/components/schemas/Time"}
    Receipt:
      description: A signed document, which `keyturn receipt verify` checks
      type: object
      required: [statement, signature]
      properties:
        statement: {type: object, required: [type, tenant, request_id]}

    # Jobs
    JobKind:
      enum: [rotate-root, rotate-intermediate, rotate-kek, rotate-dek, encrypt, verify, retire,
             shred, switch]
    JobState: {enum: [queued, running, waiting, paused, done, incomplete, failed, cancelled]}
    JobRequest:
      type: object
      required: [kind]
      additionalProperties: false
      properties:
        id: {$ref: "#/components/schemas/Name"}
        kind: {$ref: "#/components/schemas/JobKind"}
        tenant: {$ref: "#/components/schemas/Name"}
        tenants: {type: array, items: {$ref: "#/components/schemas/Name"}}
        all: {type: boolean}
        key: {$ref: "#/components/schemas/Name"}
        root: {$ref: "#/components/schemas/Name"}
        lazy: {type: boolean}
        sweep_only: {type: boolean}
        only_due: {type: boolean}
        older_than_seconds: {$ref: "#/components/schemas/Count"}
        reason: {type: string, maxLength: 4096}
        purge: {type: boolean}
        max_items_per_second: {$ref: "#/components/schemas/Count"}
        max_bytes_per_second: {$ref: "#/components/schemas/Count"}
    Job:
      description: It also has the fields of its request
      type: object
      required: [id, request_id, kind, state, actor, tenant_count, counts, bytes, progress, notes,
                 error, hint, created_at, started_at, stalled_at, due_at, ended_at]
      properties:
        id: {type: integer, minimum: 1}
        request_id: {type: string}
        kind: {$ref: "#/components/schemas/JobKind"}
        state: {$ref: "#/components/schemas/JobState"}
        actor: {type: string}
        tenant: {$ref: "#/components/schemas/Name"}
        tenant_count: {$ref: "#/components/schemas/Count"}
        counts:
          type: object
          required: [seen, rewritten, current, skipped, conflicts, failed]
          additionalProperties: {$ref: "#/components/schemas/Count"}
        bytes:
          type: object
          required: [seen, rewritten]
          additionalProperties: {$ref: "#/components/schemas/Count"}
        progress: {type: [object, "null"]}
        failures: {type: array, items: {type: object, required: [source, name, error]}}
        keys: {type: array, items: {type: object, required: [tenant, source, items, bytes]}}
        notes: {type: array, items: {type: string}}
        error: {type: [string, "null"]}
        hint: {type: [string, "null"]}
        created_at: {$ref: "#/components/schemas/Time"}
        started_at: {$ref: "#/components/schemas/Time"}
        stalled_at: {$ref: "#/components/schemas/Time"}
        due_at: {$ref: "#/components/schemas/Time"}
        ended_at: {$ref: "#/components/schemas/Time"}
    PrunedJob:
      type: object
      required: [id, request_id, kind, state, ended_at, pruned]
      additionalProperties: false
      properties:
        id: {type: integer, minimum: 1}
        request_id: {type: string}
        kind: {$ref: "#/components/schemas/JobKind"}
        state: {$ref: "#/components/schemas/JobState"}
        ended_at: {$ref: "#/components/schemas/Time"}
        pruned: {const: true}
    JobOrPruned:
      oneOf: [{$ref: "#/components/schemas/Job"}, {$ref: "#/components/schemas/PrunedJob"}]
    Jobs:
      type: object
      required: [jobs]
      additionalProperties: false
      properties:
        jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}
