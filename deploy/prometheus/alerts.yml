# Every replica reports the same shelf figures from Redis, so those are combined with max, never sum.
groups:
  - name: shelfwise
    rules:
      - alert: ShelfwiseLearnerStalled
        expr: >-
          max by (shelf) (shelfwise_learner_active) == 0
          or (min by (shelf) (shelfwise_learner_lag_outcomes) > 0
          unless max by (shelf) (shelfwise_snapshot_age_seconds) < 120)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Shelf {{ $labels.shelf }} is not learning. Check the learner's log."

      - alert: ShelfwisePricesStale
        expr: max by (shelf) (shelfwise_price_list_age_periods) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Shelf {{ $labels.shelf }} still serves an old price list. Check the learner's log."

      # It fires a feedback wait before the learner can know.
      - alert: ShelfwiseFeedbackStopped
        expr: >-
          sum by (shelf) (max by (shelf, mode) (increase(shelfwise_conversions_total[30m]))) == 0
          and sum by (shelf) (max by (shelf, mode) (increase(shelfwise_decisions_total[30m]))) > 1000
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Shelf {{ $labels.shelf }} has traffic but no purchases. Check the calls to /orders or /feedback."

      - alert: ShelfwiseLearningHeld
        expr: max by (shelf) (shelfwise_learning_held) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Purchases on shelf {{ $labels.shelf }} have stopped, so its model is held. Check the calls to /orders or /feedback."

      - alert: ShelfwiseOutcomesUnusable
        expr: max by (shelf) (increase(shelfwise_set_aside_outcomes_total{cause="unusable"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Shelf {{ $labels.shelf }} is setting outcomes aside. Check its list prices and ranges."

      - alert: ShelfwiseDegraded
        expr: sum by (shelf) (rate(shelfwise_degraded_total[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Shelf {{ $labels.shelf }} is answering without Redis, and recording nothing."

      - alert: ShelfwiseDown
        expr: absent(shelfwise_redis_up == 1)
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "No replica is both scraped and in touch with Redis."

      # With 500 purchases, chance alone moves the ratio by about 5%.
      - alert: ShelfwiseDemandDrift
        expr: >-
          abs(max by (shelf) (increase(shelfwise_realised_revenue_total[6h]))
          / max by (shelf) (increase(shelfwise_expected_revenue_total[6h])) - 1) > 0.2
          and sum by (shelf) (max by (shelf, mode) (increase(shelfwise_conversions_total[6h]))) > 500
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Revenue on shelf {{ $labels.shelf }} is over 20% from the model's forecast. Consider a half_life."

      - alert: ShelfwiseNegativeUplift
        expr: max by (shelf) (shelfwise_uplift_high) < 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Shelf {{ $labels.shelf }} earns less than its holdout, beyond doubt."

      - alert: ShelfwiseNegativePriceUplift
        expr: max by (shelf) (shelfwise_price_uplift_high) < 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The prices of shelf {{ $labels.shelf }} earn less than list prices, beyond doubt."

      - alert: ShelfwiseShopFailing
        expr: max by (shelf, fault) (shelfwise_connection_fault) == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The shop of shelf {{ $labels.shelf }} is out of sync ({{ $labels.fault }}). See the console's page Shop."

      # This also fires when the cause keeps changing, or when no worker syncs the shop.
      - alert: ShelfwiseShopStale
        expr: min by (shelf) (shelfwise_connection_age_seconds) > 3 * 3600
        labels: {severity: critical}
        annotations:
          summary: "The orders of shelf {{ $labels.shelf }} have not been read for three hours. See the console's page Shop."

      - alert: ShelfwisePricesUnwritten
        expr: max by (shelf) (shelfwise_connection_unwritten_prices) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Some prices of shelf {{ $labels.shelf }} have not reached the shop. See the console's page Shop."

      - alert: ShelfwiseOrdersStopped
        expr: max by (shelf) (shelfwise_orders_stopped) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Shelf {{ $labels.shelf }} gets almost no orders, so its price tests have stopped. Check the calls to /orders."
