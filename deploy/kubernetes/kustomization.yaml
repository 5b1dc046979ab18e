apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, service.yaml, disruption-budget.yaml, page.yaml, page-service.yaml]

# Set newName to the image as you pushed it.
images:
  - name: tollsplit
    newName: tollsplit
    newTag: 0.1.0

# A generated map's name holds a hash of its content, so a change restarts the workers one by one.
configMapGenerator:
  - name: tollsplit-config
    files: [config.toml]
  - name: tollsplit-options
    literals:
      - TOLLSPLIT_BROKER=kafka:9092
      - TOLLSPLIT_PREFIX=tollsplit
      # The name under which your ingress serves the page, with TLS.
      - TOLLSPLIT_PUBLIC_HOST=billing.example.com
