# One errd a node reads every container's log, with no change to the applications.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: errd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: errd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: errd
    spec:
      automountServiceAccountToken: false
      tolerations:
        - operator: Exists
      # Pod logs and host paths belong to root. With no capabilities it can do only what their owner may.
      securityContext:
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: errd
          image: errd
          env:
            - name: ERRD_CONFIG
              value: /etc/errd/errd.toml
            - name: ERRD_INSTANCE
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - name: errd-metrics
              containerPort: 9773
          livenessProbe:
            httpGet: {path: /healthz, port: errd-metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: errd-metrics}
          volumeMounts:
            - {name: errd-config, mountPath: /etc/errd, readOnly: true}
            - {name: errd-store, mountPath: /var/lib/errd}
            - {name: pod-logs, mountPath: /var/log/pods, readOnly: true}
            # On nodes that run Docker, the pod logs are links into this directory. Enable its volume below too.
            # - {name: docker-logs, mountPath: /var/lib/docker/containers, readOnly: true}
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 384Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: errd-config
          configMap:
            name: errd-daemonset
        # Stays on the node, so that a new pod resumes with no loss and no repeat.
        - name: errd-store
          hostPath: {path: /var/lib/errd, type: DirectoryOrCreate}
        # - name: docker-logs
        #   hostPath: {path: /var/lib/docker/containers, type: Directory}
        - name: pod-logs
          hostPath: {path: /var/log/pods, type: Directory}
