# For a scrape job that is named keyturn. The chart puts its own labels in that place.
groups:
  - name: keyturn
    rules:
      - alert: KeyturnNoWorker
        expr: absent(keyturn_threads{job="keyturn"})
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No keyturn worker is working
          description: No rotation or erasure is being done. Read the workers' logs.

      - alert: KeyturnErasureOverdue
        expr: max by (namespace, job) (keyturn_overdue_erasures{job="keyturn"}) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Erasures that are late or ended badly: {{ $value }}"
          description: "`keyturn status` names them. A legal hold also makes one late."

      - alert: KeyturnRootDown
        expr: min by (namespace, job) (keyturn_root_up{job="keyturn"}) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The root key cannot be used
          description: Running processes go on, but none can start. Run `keyturn doctor`.

      - alert: KeyturnRotationOverdue
        expr: max by (namespace, job) (keyturn_overdue_rotations{job="keyturn"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Scheduled rotations that are late or ended badly: {{ $value }}"
          description: "`keyturn status` names them."

      - alert: KeyturnJobEndedBadly
        expr: >-
          max by (namespace, job, state)
          (keyturn_recent_jobs{job="keyturn",state=~"failed|incomplete"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Jobs that ended {{ $labels.state }} in the last day: {{ $value }}"
          description: "`keyturn jobs list --state {{ $labels.state }}` lists them."

      - alert: KeyturnJobStalled
        expr: max by (namespace, job) (keyturn_stalled_jobs{job="keyturn"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Jobs that keep meeting a fault: {{ $value }}"
          description: "`keyturn status --watch` shows the fault. They go on once it is mended."

      - alert: KeyturnManyConflicts
        expr: >-
          sum by (namespace, job) (rate(keyturn_conflicts_total{job="keyturn"}[10m]))
          > 0.2 * sum by (namespace, job) (rate(keyturn_items_total{job="keyturn"}[10m]))
        for: 30m
        labels: {severity: info}
        annotations:
          summary: More than a fifth of the rewrites lose to the application's writes
          description: Nothing is lost, but the work is done twice. Rotate at a quieter time.

      - alert: KeyturnRootSlow
        expr: >-
          histogram_quantile(0.9, sum by (namespace, job, root, le)
          (rate(keyturn_root_call_duration_seconds_bucket{job="keyturn"}[15m]))) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The root {{ $labels.root }} takes over a second to answer"
          description: Look at its provider, and at the network to it.

      - alert: KeyturnTaskFailing
        expr: min by (namespace, job, task) (keyturn_task_up{job="keyturn"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A worker keeps failing at {{ $labels.task }}"
          description: Its log has the cause, once a minute.

      - alert: KeyturnReadingsStale
        expr: min by (namespace, job, reading) (keyturn_reading_age_seconds{job="keyturn"}) > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No worker has been able to measure the {{ $labels.reading }} for half an hour"
          description: Other alerts go by old figures. The workers' logs have the cause.
