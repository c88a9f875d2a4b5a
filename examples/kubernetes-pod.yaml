# The pod's part of a Deployment, as docs/security.md explains it. It has not been run on Kubernetes.
terminationGracePeriodSeconds: 50
automountServiceAccountToken: false
securityContext: { runAsNonRoot: true, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
containers:
  - name: plugin
    image: sales-insights
    args: [atomemo, serve, main.py, --host, 0.0.0.0, --public-url, "https://tools.example.com"]
    envFrom: [{ secretRef: { name: sales-insights } }]
    env:
      - { name: ATOMEMO_FILE_STORE, value: "s3://results/sales-insights" }
      - { name: ATOMEMO_DRAIN_DELAY, value: "5" }
      - { name: ATOMEMO_HEALTH_ADDRESS, value: "0.0.0.0:8001" }
    ports: [{ containerPort: 8000 }]
    livenessProbe: { httpGet: { path: /livez, port: 8001 } }
    readinessProbe: { httpGet: { path: /readyz, port: 8001 } }
    resources: { limits: { memory: 2Gi } }
    securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
    volumeMounts: [{ name: state, mountPath: /state }, { name: scratch, mountPath: /tmp }]
volumes: [{ name: state, emptyDir: {} }, { name: scratch, emptyDir: { sizeLimit: 4Gi } }]
