# Shelf "bad" has each trouble, and shelf "good" comes near it.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'shelfwise_learner_active{shelf="absent"}', values: 0x20}
      - {series: 'shelfwise_learner_active{shelf="bad"}', values: 1x20}
      - {series: 'shelfwise_learner_lag_outcomes{shelf="bad"}', values: 1+5x20}
      - {series: 'shelfwise_snapshot_age_seconds{shelf="bad"}', values: 0+60x20}
      - {series: 'shelfwise_learner_lag_outcomes{shelf="busy"}', values: 500x20}
      - {series: 'shelfwise_snapshot_age_seconds{shelf="busy"}', values: 1x20}
      - {series: 'shelfwise_learner_lag_outcomes{shelf="idle"}', values: 0x20}
      - {series: 'shelfwise_snapshot_age_seconds{shelf="idle"}', values: 0+60x20}
      - {series: 'shelfwise_degraded_total{shelf="bad", instance="a"}', values: 0+9x20}
      - {series: 'shelfwise_degraded_total{shelf="good", instance="a"}', values: 0x8 3x12}
      - {series: 'shelfwise_uplift_high{shelf="bad"}', values: -0.01x20}
      - {series: 'shelfwise_uplift_high{shelf="good"}', values: 0.01x20}
      - {series: 'shelfwise_price_uplift_high{shelf="bad"}', values: -0.01x20}
      - {series: 'shelfwise_price_uplift_high{shelf="good"}', values: 0.01x20}
      - {series: 'shelfwise_connection_fault{shelf="bad", fault="key_refused"}', values: 1x20}
      - {series: 'shelfwise_connection_fault{shelf="good", fault="unreachable"}', values: 1x10 0x10}
      - {series: 'shelfwise_connection_age_seconds{shelf="bad"}', values: 10500+60x20}
      - {series: 'shelfwise_connection_age_seconds{shelf="good"}', values: 60+60x20}
      - {series: 'shelfwise_connection_unwritten_prices{shelf="bad"}', values: 2x70}
      - {series: 'shelfwise_connection_unwritten_prices{shelf="good"}', values: 900x40 0x30}
      - {series: 'shelfwise_orders_stopped{shelf="bad"}', values: 1x20}
      - {series: 'shelfwise_orders_stopped{shelf="good"}', values: 0x20}
      - {series: 'shelfwise_learning_held{shelf="bad"}', values: 1x20}
      - {series: 'shelfwise_learning_held{shelf="good"}', values: 0x7 1x3 0x9}
      - {series: 'shelfwise_set_aside_outcomes_total{shelf="bad", cause="unusable"}', values: 0+1x20}
      - {series: 'shelfwise_set_aside_outcomes_total{shelf="good", cause="unusable"}', values: 4x20}
      - {series: 'shelfwise_set_aside_outcomes_total{shelf="good", cause="repeated_views"}', values: 0+9x20}
      - {series: 'shelfwise_price_list_age_periods{shelf="bad"}', values: 2+0.1x20}
      - {series: 'shelfwise_price_list_age_periods{shelf="good"}', values: 1.9x20}
      - {series: 'shelfwise_redis_up{instance="a"}', values: 0x20}
      - {series: 'shelfwise_redis_up{instance="b"}', values: 1x10 0x10}
    alert_rule_test:
      - alertname: ShelfwiseNegativePriceUplift
        eval_time: 18m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "The prices of shelf bad earn less than list prices, beyond doubt."}
      - alertname: ShelfwiseShopFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {shelf: bad, fault: key_refused, severity: critical}
            exp_annotations: {summary: "The shop of shelf bad is out of sync (key_refused). See the console's page Shop."}
      - alertname: ShelfwiseShopStale
        eval_time: 18m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "The orders of shelf bad have not been read for three hours. See the console's page Shop."}
      - alertname: ShelfwisePricesUnwritten
        eval_time: 65m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: warning}
            exp_annotations: {summary: "Some prices of shelf bad have not reached the shop. See the console's page Shop."}
      - alertname: ShelfwiseOrdersStopped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Shelf bad gets almost no orders, so its price tests have stopped. Check the calls to /orders."}
      - alertname: ShelfwiseLearnerStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: absent, severity: critical}
            exp_annotations: {summary: "Shelf absent is not learning. Check the learner's log."}
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Shelf bad is not learning. Check the learner's log."}
      - alertname: ShelfwisePricesStale
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: warning}
            exp_annotations: {summary: "Shelf bad still serves an old price list. Check the learner's log."}
      - alertname: ShelfwiseLearningHeld
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Purchases on shelf bad have stopped, so its model is held. Check the calls to /orders or /feedback."}
      - alertname: ShelfwiseOutcomesUnusable
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: warning}
            exp_annotations: {summary: "Shelf bad is setting outcomes aside. Check its list prices and ranges."}
      - alertname: ShelfwiseDegraded
        eval_time: 10m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Shelf bad is answering without Redis, and recording nothing."}
      - alertname: ShelfwiseNegativeUplift
        eval_time: 18m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Shelf bad earns less than its holdout, beyond doubt."}
      - {alertname: ShelfwiseDown, eval_time: 10m, exp_alerts: []}
      - alertname: ShelfwiseDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No replica is both scraped and in touch with Redis."}

  - interval: 1m
    input_series:
      - {series: 'shelfwise_decisions_total{shelf="bad", mode="supcb"}', values: 0+100x90}
      - {series: 'shelfwise_conversions_total{shelf="bad", mode="supcb"}', values: 0+20x40 800x50}
      - {series: 'shelfwise_expected_revenue_total{shelf="bad"}', values: 0+100x90}
      - {series: 'shelfwise_realised_revenue_total{shelf="bad"}', values: 0+70x90}
      - {series: 'shelfwise_decisions_total{shelf="good", mode="supcb"}', values: 0+100x90}
      - {series: 'shelfwise_conversions_total{shelf="good", mode="supcb"}', values: 0+20x90}
      - {series: 'shelfwise_expected_revenue_total{shelf="good"}', values: 0+100x90}
      - {series: 'shelfwise_realised_revenue_total{shelf="good"}', values: 0+90x90}
      # Two replicas must not make a quiet shelf look busy.
      - {series: 'shelfwise_decisions_total{shelf="quiet", mode="supcb", instance="a"}', values: 0+20x90}
      - {series: 'shelfwise_decisions_total{shelf="quiet", mode="supcb", instance="b"}', values: 0+20x90}
      - {series: 'shelfwise_conversions_total{shelf="quiet", mode="supcb"}', values: 0x90}
      - {series: 'shelfwise_expected_revenue_total{shelf="quiet"}', values: 0+1x90}
      - {series: 'shelfwise_realised_revenue_total{shelf="quiet"}', values: 0x90}
    alert_rule_test:
      - alertname: ShelfwiseFeedbackStopped
        eval_time: 85m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: critical}
            exp_annotations: {summary: "Shelf bad has traffic but no purchases. Check the calls to /orders or /feedback."}
      - alertname: ShelfwiseDemandDrift
        eval_time: 85m
        exp_alerts:
          - exp_labels: {shelf: bad, severity: warning}
            exp_annotations: {summary: "Revenue on shelf bad is over 20% from the model's forecast. Consider a half_life."}
