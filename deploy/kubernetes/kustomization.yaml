apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [api.yaml, learner.yaml, redis.yaml]
images:
  # Point newName at the registry that you pushed the image to.
  - {name: shelfwise, newName: shelfwise, newTag: 0.1.0}
