# Set the image, the brokers and the network files; docs/deploy.md has the steps.
apiVersion: v1
kind: Service
metadata:
  name: gnd-worker
  labels:
    app.kubernetes.io/name: gnd-worker
spec:
  clusterIP: None
  ipFamilyPolicy: PreferDualStack
  # A worker that is not ready is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: gnd-worker
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gnd-worker
spec:
  serviceName: gnd-worker
  # With one network, the second worker is a spare.
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: gnd-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gnd-worker
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # A Service named gnd-something would otherwise set GND_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gnd-worker
      containers:
        - name: worker
          image: gnd-worker:0.2.0
          args: [run]
          env:
            - {name: GND_BOOTSTRAP_SERVERS, value: "kafka:9092"}
            - {name: GND_NETWORK, value: /etc/gnd/network.json}
            - {name: GND_LOG_FORMAT, value: json}
          envFrom:
            - secretRef: {name: gnd-kafka, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            tcpSocket: {port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # Patient, as /healthz also fails while the broker is away, which no restart mends.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 5
            failureThreshold: 30
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/gnd}
            - {name: networks, mountPath: /etc/gnd, readOnly: true}
            - {name: tls, mountPath: /etc/gnd-tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: networks, configMap: {name: gnd-networks}}
        # A private certificate authority, and a client certificate if the brokers ask for one.
        - {name: tls, secret: {secretName: gnd-tls, optional: true, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gnd-worker
spec:
  maxUnavailable: 1
  # While the broker is away no worker is ready, which must not hold up a node's maintenance.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: gnd-worker
